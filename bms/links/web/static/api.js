// Asks the BMS. Every failure becomes a sentence for the owner.

export class Refusal extends Error {
  // `status` is the HTTP status, or 0 if no answer came.
  constructor(text, status) {
    super(text);
    this.status = status;
  }
}

// Routes are relative, so that a proxy may serve the page under any path.
export async function ask(route, options = {}, timeoutMs = 10_000) {
  let response, content;
  try {
    response = await fetch(route, { signal: AbortSignal.timeout(timeoutMs), ...options });
    content = await response.json().catch(() => null);
  } catch (error) {
    const late = error.name === "TimeoutError";
    throw new Refusal(late ? "The BMS did not answer in time." : "The BMS cannot be reached. Check your network.", 0);
  }
  if (content?.error) throw new Refusal(content.error, response.status);
  if (!response.ok || !content) throw new Refusal(`Something other than the BMS answered, with status ${response.status}.`, 0);
  return content;
}
