import time

from app.jobs.pool import Pool


def test_it_leaves_a_core_while_patients_are_being_predicted():
    def span(_):
        return time.time(), time.sleep(0.1) or time.time()

    pool = Pool(2, prepare=int)
    pool.leaves_a_core = True
    try:
        moments = [moment for pair in pool.map(span, range(6), lambda: None) for moment in pair]
    finally:
        pool.stop()
    assert len(moments) == 12 and moments == sorted(moments)
