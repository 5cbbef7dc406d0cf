"""The UART protocol of JBD (Xiaoxiang, Overkill Solar) boards."""
