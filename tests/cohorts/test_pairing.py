import random
import string

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from app.cohorts.pairing.choice import choose_rule
from app.cohorts.pairing.ids import id_key
from app.cohorts.pairing.rule import Column
from app.errors import InvalidInput


def rule_for(paths, ids, pattern=None, **others):
    return choose_rule(paths, Column("id", ids), [Column(*pair) for pair in others.items()], False, pattern)


def owners(paths, ids, pattern=None):
    """For each path, the IDs that it may belong to: one, none, or several if that is ambiguous."""
    claims = rule_for(paths, ids, pattern).claims
    return [sorted(next((i for i in ids if id_key(i) == claim.key), "?") for claim in each) for each in claims]


@pytest.mark.parametrize(
    ("path", "ids", "expected"),
    [
        ("bwsrsub-3_lesion.nii.gz", ["sub-3", "sub-31"], ["sub-3"]),
        ("bwsrsub-31_lesion.nii.gz", ["sub-3", "sub-1"], []),
        ("wsub-M2001_ses-1253x1076_lesion.nii.gz", ["sub-M2001", "1253", "1076"], ["sub-M2001"]),
        ("wsub-M2001_ses-1253x1076_lesion.nii.gz", ["m2001"], ["m2001"]),
        ("sub-7_ses-1_T1w_MNI152_1mm.nii", ["1", "152"], []),
        ("T1_lesion_007.nii", ["1", "7"], ["7"]),
        ("007.nii.gz", ["7.0", "70"], ["7.0"]),
        ("007_v2.nii.gz", ["2"], []),
        ("007lesion.nii", ["7"], ["7"]),
        ("Subject_011.nii.gz", ["11"], ["11"]),
        ("Subject_011.nii.gz", ["Subject_011"], ["Subject_011"]),
        ("sub-3a.nii", ["sub-3"], []),
        ("sub-3a.nii", ["sub-3", "sub-3a"], ["sub-3a"]),
        ("p07_2.nii", ["p07", "p07_2"], ["p07_2"]),
        ("wp07.nii", ["p07"], ["p07"]),
        ("mp07.nii", ["p07", "mp07"], ["mp07"]),
        ("xp07.nii", ["p07"], []),
        ("bs01.nii", ["s01", "bs01"], ["bs01"]),
        ("T1.nii", ["T1", "T2"], ["T1"]),
        ("p07/lesion.nii.gz", ["p07"], ["p07"]),
        ("p07\\lesion.nii.gz", ["p07"], ["p07"]),
        ("07/lesion_1.nii.gz", ["7", "1"], ["1", "7"]),
        ("Mu\u0308ller 2.nii", ["MÜLLER-2"], ["MÜLLER-2"]),
        ("p07/p08.nii", ["p07", "p08"], ["p07", "p08"]),
        ("p07_p08.nii", ["p07", "p08"], ["p07", "p08"]),
        ("mp07.nii", ["p07", "mp08"], []),
        ("sub-17/linda/Prediction3_template.nii.gz", ["sub-03", "sub-17"], ["sub-17"]),
        ("sub-17/linda/Prediction3_template.nii.gz", ["sub-03"], []),
        ("17/linda/Prediction3_template.nii.gz", ["3", "17"], ["17"]),
        ("sub-17/lesion_2.nii", ["2"], []),
        ("lesion_v2.nii", ["2"], []),
        ("S1/S40.nii", ["S1", "S2"], ["?", "S1"]),
        ("7_2021-03-14.nii", ["7", "3", "14"], ["7"]),
        ("01_patient8.nii", ["1", "8"], ["1", "8"]),
        ("01_patient8.nii", ["1"], ["1", "?"]),
        ("b/P1/lesion.nii", [r"C:\a\P1\lesion.nii", r"C:\a\P2\lesion.nii"], [r"C:\a\P1\lesion.nii"]),
        ("P3/lesion.nii", ["/a/P1/lesion.nii", "/a/P2/lesion.nii"], []),
        ("north/P1.nii", ["/a/south/P1.nii", "/a/north/P2.nii"], []),
    ],
)
def test_a_name_finds_its_id(path, ids, expected):
    assert owners([path], ids) == [expected]


def test_a_folder_of_many_patients_is_nobodys():
    ids = [str(number) for number in (1, 4, 5, 6, 7, 8)]
    assert owners([f"1/{n}.nii" for n in range(4, 10)], ids) == [["4"], ["5"], ["6"], ["7"], ["8"], []]
    assert owners(["p1/p7.nii", "p1/p8.nii", "p1/p9.nii"], ["p1", "p7", "p8"]) == [["p7"], ["p8"], []]


def test_a_few_numbers_in_one_folder_may_be_patients_or_one_patients_files():
    assert owners(["1/7.nii", "1/8.nii"], ["1", "7", "8"]) == [["1", "7"], ["1", "8"]]


@pytest.mark.parametrize(
    ("pattern", "path", "ids", "expected"),
    [
        ("*_patient{id}", "01_patient8.nii.gz", ["1", "8"], ["8"]),
        ("{id}_*", "01_patient8.nii.gz", ["1", "8"], ["1"]),
        ("{id}/*/lesion*", "a/7/x/Lesion_3.nii", ["7", "3"], ["7"]),
        ("{id}_lesion", "7_oedema.nii", ["7"], []),
        ("{id}", "008.nii", ["P08", "P09"], ["P08"]),
        ("{id}", "C08.nii", ["P08", "P09"], []),
        ("*" * 150 + "{id}x", "a" * 250, ["a"], []),
    ],
)
def test_a_pattern_sets_the_rule(pattern, path, ids, expected):
    assert owners([path], ids, pattern) == [expected]


@given(st.lists(st.text("abmsSu-_ 0123é", min_size=1, max_size=9).filter(id_key), min_size=1, unique_by=id_key))
def test_a_file_named_after_an_id_never_goes_to_another(ids):
    assert owners([f"{text}.nii.gz" for text in ids], ids) == [[text] for text in ids]


# How an ID is written in the table, and in a path.
SPELLINGS = [
    ("{}", "{:03}"),
    ("{}", "patient{}"),
    ("{}", "P{:02}"),
    ("{}", "sub-{:02}"),
    ("sub-{:02}", "wsub-{:02}"),
    ("P{:02}", "P{:02}"),
    ("P{:02}", "{:03}"),
    ("M2{:03}", "sub-M2{:03}"),
]
EXTRAS = [
    *("{counter:02}", "scan{counter}", "case{counter}", "{initials}", "lesion", "T1w", "ses-{few}", "2021-03-1{few}"),
    *("site{few}", "{few}", "rater{few}", "R{few}", "v{few}", "Prediction3", "3T", "{initials}{few}"),
]


@settings(max_examples=600)
@example(
    spelling=SPELLINGS[0], extras=["Prediction3"], size=2, spread=3, copies=1, has_running_number=True, seed=537111
)
@given(
    spelling=st.sampled_from(SPELLINGS),
    extras=st.lists(st.sampled_from(EXTRAS), max_size=3),
    size=st.sampled_from([2, 8, 32]),
    spread=st.sampled_from([1, 1, 3]),
    copies=st.sampled_from([1, 1, 2]),
    has_running_number=st.booleans(),
    seed=st.integers(0, 2**32),
)
def test_nobody_is_ever_paired_wrongly(spelling, extras, size, spread, copies, has_running_number, seed):
    """Some patients have no row and some no file, and a running number may pose as the ID column."""
    rng, (in_table, in_path) = random.Random(seed), spelling
    people = rng.sample(range(1, spread * size + 1), size)
    with_row, with_file = ([n for n in rng.sample(people, size) if size < 8 or rng.random() < 0.9] for _ in range(2))
    parts = rng.sample(["{id}", *extras], len(extras) + 1)
    scheme = "".join(part + rng.choice("__-/") for part in parts) + "mask.nii.gz"
    truth = with_file * copies
    paths = [
        scheme.format(
            id=in_path.format(person),
            counter=counter,
            few=rng.randint(1, 3),
            initials="".join(rng.choices(string.ascii_uppercase[:12], k=2)),
        )
        for counter, person in enumerate(truth, 1)
    ]
    codes, running = [in_table.format(n) for n in with_row], [str(n) for n in range(1, len(with_row) + 1)]
    try:
        rule = rule_for(paths, running, code=codes) if has_running_number else rule_for(paths, codes, row=running)
    except InvalidInput as refusal:
        assert refusal.code == "ambiguous_match"
        return
    paired = {paths[file]: with_row[rule.column.records[key][0]] for file, key in rule.pairs.items()}
    if not rule.contradictions():
        assert paired == {paths[file]: truth[file] for file in rule.pairs}


@pytest.mark.parametrize(
    "scheme", ["site{few}/{id}_v{few}", "{few}/{id}_rater{few}", "{id}/scan_2", "3T_{id}_2021-03-14"]
)
@pytest.mark.parametrize(("in_table", "in_path"), [pair for pair in SPELLINGS if pair != ("P{:02}", "{:03}")])
def test_sites_raters_and_versions_do_not_stand_in_the_way(scheme, in_table, in_path):
    ids = [in_table.format(number) for number in range(1, 33)]
    paths = [scheme.format(id=in_path.format(number), few=number % 3 + 1) + ".nii" for number in range(1, 33)]
    assert owners(paths, ids) == [[text] for text in ids]
