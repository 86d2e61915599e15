"""`init --from`: a commented spec, worked out from the values in a user's files and tried before it is written."""

from cpc.scaffold.draft import draft_spec

__all__ = ["draft_spec"]
