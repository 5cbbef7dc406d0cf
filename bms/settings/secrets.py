"""What of a settings file may not leave the machine."""

import re
from collections.abc import Mapping
from typing import Any

# These name a secret's file or its account, and someone may have written the secret itself there.
_SECRET = re.compile("password|token|username|secret")


def without_secrets(tables: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: without_secrets(value) if isinstance(value, dict) else value
        for key, value in {k: "removed" if _SECRET.search(k) else tables[k] for k in tables}.items()
    }
