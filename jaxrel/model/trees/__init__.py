"""Dynamic fault trees: their elements, their modules, and the chain of each dynamic one."""
