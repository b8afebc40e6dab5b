"""The words with which people head rows that are no parts, and columns that are no measurements."""

from __future__ import annotations

import enum
import functools
import re
import unicodedata

MAX_LABEL_LENGTH = 60


def _words_in(text: str) -> list[str]:
    """In lower case and without accents."""
    decomposed = unicodedata.normalize("NFKD", text.casefold())
    plain = "".join(character for character in decomposed if not unicodedata.combining(character))
    return re.findall(r"[^\W\d_]+", plain)


_STATISTICS = """
    total totals grandtotal subtotal sum mean average avg ave median min minimum maximum range count std stdev stddev
    sd deviation standarddeviation variance sigma σ xbar cp cpk cpu cpl cpm pp ppk cm cmk cv rsd skewness kurtosis
    quartile percentile iqr statistics summary
    summe gesamt mittelwert mittel durchschnitt standardabweichung standardabw stdabw stabw varianz spannweite anzahl
    somme moyenne médiane écart étendue totale totaal gemiddelde aantal suma promedio media mediana mínimo máximo
    massimo desviación desvio deviazione rango soma średnia odchylenie průměr medelvärde summa ortalama toplam
    итого всего сумма среднее мин макс минимум максимум ско размах
    合計 合计 总计 平均 平均値 平均值 最大 最大値 最大值 最小 最小値 最小值 標準偏差 标准差 标准偏差 範囲 极差
    합계 평균 최대 최소 최대값 최소값 표준편차
"""
_SPECIFICATIONS = """
    nominal nom target setpoint spec specs specification limit limits tolerance tolerances tol uppertol lowertol
    usl lsl ucl lcl utl ltl unit units
    soll sollwert sollmaß nennmaß nennwert toleranz grenze grenzwert toleranzgrenze obergrenze untergrenze abmaß
    otg utg osg usg ogw ugw einheit nominale nominaal cible consigne limite tolerancia tolleranza tolerantie objetivo
    lse lie unité unidad номинал допуск
    公差 上限 下限 上限値 下限値 上限值 下限值 上公差 下公差 規格 规格 規格上限 規格下限 规格上限 规格下限 基準値 标准值
    目標値 目标值 名义值 単位 单位 공차 상한 하한 기준값
"""
# Each of these may also be a name, a grade or a flag.
_AMBIGUOUS = """
    max n s r μ var mode upper lower high low hi lo plus minus reference ref standard ot ut og ug mw lsc lic
    obere oberer oberes untere unterer unteres superior inferior superiore inferiore supérieure inférieure sup inf
    верхний нижний
"""
_COMPANIONS = "value values wert valeur valor valore of de di grand overall dev type estándar padrão control x bar"
_IDENTIFIERS = """
    id no nr num number index idx row obs observation serial sn part piece item sample specimen unit run trial batch
    lot group subgroup shift line machine operator cavity station order date day week month year timestamp unnamed
    nummer teil probe charge schicht maschine datum lfd numéro pièce échantillon pieza muestra lote номер 番号 序号 编号
"""

_CLEAR_WORDS = frozenset(_words_in(_STATISTICS + _SPECIFICATIONS))
_AMBIGUOUS_WORDS = frozenset(_words_in(_AMBIGUOUS))
_ALL_WORDS = _CLEAR_WORDS | _AMBIGUOUS_WORDS | frozenset(_words_in(_COMPANIONS))
_IDENTIFIER_WORDS = frozenset(_words_in(_IDENTIFIERS))
_TOTAL_WORDS = frozenset(
    _words_in(
        "total totals grandtotal subtotal sum mean average avg median stdev stddev summe "
        "standarddeviation gesamt mittelwert somme moyenne totale totaal suma promedio "
        "итого всего среднее 合計 合计 总计 平均 합계"
    )
)
_REMARK = re.compile(r"[(\[].*[)\]]")


class Wording(enum.IntEnum):
    """How clearly a cell says that its row is no part."""

    NONE = 0
    AMBIGUOUS = 1
    CLEAR = 2


@functools.lru_cache(maxsize=4096)
def wording_of(cell: str) -> Wording:
    """A label has known words only, as "Upper spec. limit (mm)" does. One that ends in a digit names a part."""
    text = _REMARK.sub("", cell[: MAX_LABEL_LENGTH + 1]).strip()
    words = set(_words_in(text))
    if len(cell) > MAX_LABEL_LENGTH or text[-1:].isdigit() or not words <= _ALL_WORDS:
        return Wording.NONE
    if words & _CLEAR_WORDS:
        return Wording.CLEAR
    if words & _AMBIGUOUS_WORDS and not has_digit(text):
        return Wording.AMBIGUOUS
    return Wording.NONE


def is_total(cell: str) -> bool:
    """Whether a cell heads a total or a mean, whatever the table is about."""
    return "".join(_words_in(cell)) in _TOTAL_WORDS and not has_digit(cell)


def names_identifier(heading: str) -> bool:
    """As "Part no.", "Gauge ID" and "#" do, and "Part mass" does not."""
    words = _words_in(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading))
    if not words:
        return not has_digit(heading)
    return set(words) <= _IDENTIFIER_WORDS or words[-1] in ("id", "no", "nr")


def has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))
