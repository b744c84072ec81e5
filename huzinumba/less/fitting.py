from huzinumba.less.auxiliary import THRESHOLDS

__all__ = ["THRESHOLDS"]
