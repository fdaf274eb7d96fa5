"""The parts that devices share: capability curve, ramp, store and cost."""
