"""General MISDPs, and the check of a point against one."""
