"""The reader's rules for a measured column, under the names that estimates import."""

from geonmss.core.field.results import RETURNED as RETURNED
from geonmss.core.reader.limits import limit_rule as limit_rule
from geonmss.core.reader.limits import question_sentinels as question_sentinels
from geonmss.core.reader.limits import replace_non_detects as replace_non_detects
from geonmss.core.reader.limits import without_codes as without_codes
from geonmss.core.reader.values import holds_numbers as holds_numbers
