"""The standard problems on separable streams, where one or two prices settle everything and no start is needed."""
