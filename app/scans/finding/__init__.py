"""Proposes where a chronic lesion lies on a T1 or a T2. A person always confirms the proposal."""
