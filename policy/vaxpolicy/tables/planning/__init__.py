"""A planner's own tables: people by district, and demand by period."""
