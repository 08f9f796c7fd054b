"""One case on a page or two. `content` says what stands there; `paper` and a template set it."""
