"""The main job: every study of a plant, for one case or many."""
