"""Users' rules, selectors, propagators and observers: how they are loaded, and what observers are told."""
