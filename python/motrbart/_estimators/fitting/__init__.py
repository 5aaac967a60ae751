"""The steps of a fit. Start at `steps`; docs/automatic.md explains the plan that they follow."""
