"""How good recommended designs really are, on systems whose truth is known."""
