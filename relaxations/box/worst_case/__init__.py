"""The worst case of given boxes under one source, between an adversary and a dual bound."""
