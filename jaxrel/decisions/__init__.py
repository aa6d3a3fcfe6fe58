"""The interface of a policy, and the search for its best decision."""
