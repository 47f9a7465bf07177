"""One made-up outbreak, in the layouts of health agencies. `init` must find its counts and the end of its last period."""

import datetime

import numpy as np
import pytest

NAMES = ["Alder", "Birchley", "Cedar Vale", "Dunmore", "Elmstead", "Firhill"]
CODES = ["3100104", "3100203", "3100302", "3100401", "3100500", "3100609"]
TRUE = np.random.default_rng(3).poisson(np.outer([9, 14, 30, 7, 21, 12], 1 + np.sin(np.arange(12) / 3) ** 2)) + 6
SUNDAY, SATURDAY, DECEMBER, DAY_12 = "2024-03-24", "2024-03-23", "2024-12-31", "2024-01-12"
LAYOUTS = {}


def layout(last, *flags):
    """`flags` are what a user must add, because the table leaves a real choice."""
    return lambda write: LAYOUTS.setdefault(write.__name__, (write, last, flags))


def day(number):
    return datetime.date(2024, 1, 1) + datetime.timedelta(number)


def cells():
    return [
        (name, code, k, int(n)) for name, code, row in zip(NAMES, CODES, TRUE, strict=True) for k, n in enumerate(row)
    ]


def people():
    return list(enumerate((name, code, k) for name, code, k, n in cells() for _ in range(n)))


@layout(SATURDAY, "--value", "ILITOTAL", "--set", "data.cases.calendar=mmwr")
def united_states_outpatient_illness():
    yield "PERCENTAGE OF VISITS FOR INFLUENZA-LIKE-ILLNESS REPORTED BY SENTINEL PROVIDERS"
    yield "REGION TYPE,REGION,YEAR,WEEK,% WEIGHTED ILI,%UNWEIGHTED ILI,AGE 0-4,AGE 5-24,ILITOTAL,TOTAL PATIENTS"
    yield from (f"States,{name},2024,{k + 1},X,{n / 9:.5f},X,X,{n},{900 + 7 * k}" for name, _, k, n in cells())


@layout(SUNDAY, "--value", "weekly_count", "--set", "data.cases.where.indicator=cases")
def european_weekly_indicators():
    yield "country,country_code,continent,population,indicator,weekly_count,year_week,rate_14_day,source"
    for name, _, k, n in cells():
        for indicator, count in (("cases", n), ("deaths", n // 9)):
            yield f"{name},{name[:3].upper()},Europe,500000,{indicator},{count},2024-{k + 1:02},{count / 7:.4f},TESSy"


@layout(DAY_12, "--set", "data.cases.date=Meldedatum")
def german_cases_by_age_and_sex():
    yield "IdLandkreis,Altersgruppe,Geschlecht,Meldedatum,Refdatum,IstErkrankungsbeginn,NeuerFall,AnzahlFall,AnzahlTodesfall"
    for _, code, k, n in cells():
        for age, sex, lag, count in (("A15-A34", "M", 2, 2), ("A15-A34", "M", 3, 2), ("A35-A59", "W", 0, n - 4)):
            yield f"{code},{age},{sex},{day(k)},{day(k - lag)},{int(lag > 0)},0,{count},0"


@layout(DAY_12)
def english_dashboard():
    yield "theme,topic,geography_type,geography,metric,sex,age,stratum,year,date,metric_value"
    for name, _, k, n in cells():
        for age, count in (("all", n), ("00-59", n - 3), ("60+", 3)):
            yield f"infectious_disease,COVID-19,Region,{name},cases_casesByDay,all,{age},default,2024,{day(k)},{count}.0"


@layout(DAY_12, "--value", "P")
def french_tests_by_age():
    yield "dep;jour;P;T;cl_age90;pop"
    for _, code, k, n in cells():
        for age, count in ((9, 2), (19, n // 2), (29, n - n // 2 - 2), (0, n)):
            yield f"{code};{day(k)};{count};{11 * count + k};{age};{80000 if age else 240000}"


@layout(DAY_12)
def dutch_municipalities():
    yield "Date_of_report;Date_of_publication;Municipality_code;Municipality_name;Province;Total_reported;Deceased"
    yield from (f"2024-01-13 10:00:00;{day(k)};GM{code};{name};Drenthe;{n};{n // 20}" for name, code, k, n in cells())


@layout(DAY_12)
def spanish_provinces_by_age_and_sex():
    yield "provincia,sexo,grupo_edad,fecha,num_casos,num_hosp,num_uci,num_def"
    for name, _, k, n in cells():
        for sex, age, count in (("H", "0-9", 1), ("M", "10-19", n - 3), ("H", "80+", 1), ("NC", "NC", 1)):
            yield f"{name},{sex},{age},{day(k)},{count},{count // 5},0,0"


@layout(SATURDAY)
def brazilian_dengue_alerts():
    yield "data_iniSE,SE,casos_est,casos,municipio_geocodigo,p_rt1,p_inc100k,nivel,tempmin"
    for _, code, k, n in reversed(cells()):
        yield f"{day(7 * k - 1)},2024{k + 1:02},{n + 0.5},{n},{code},0.{n}17,{n / 3:.4f},{1 + n % 4},19.{n}4"


@layout(DAY_12)
def brazilian_notifications():
    yield "TP_NOT,ID_AGRAVO,DT_NOTIFIC,SEM_NOT,NU_ANO,ID_MUNICIP,DT_SIN_PRI,NU_IDADE_N,CS_SEXO,FEBRE"
    for i, (_, code, k) in people():
        yield f"2,A90,{day(k)},2024{1 + k // 7:02},2024,{code[:6]},{day(k - i % 5)},{4001 + i % 80},{'MF'[i % 2]},{1 + i % 2}"


@layout(DAY_12)
def colombian_cases():
    yield "fecha reporte web,ID de caso,Código DIVIPOLA municipio,Nombre municipio,Edad,Sexo,Estado,Fecha de inicio de síntomas"
    for i, (name, code, k) in people():
        onset = f"{day(k - i % 9):%-d/%-m/%Y} 0:00:00" if i % 7 else ""
        yield f"{day(k):%-d/%-m/%Y} 0:00:00,{i + 1},{code},{name.upper()},{i % 90},{'MF'[i % 2]},Leve,{onset}"


@layout(DAY_12)
def ontario_cases():
    yield "Row_ID,Accurate_Episode_Date,Case_Reported_Date,Age_Group,Client_Gender,Outcome1,Reporting_PHU,Reporting_PHU_Latitude"
    for i, (name, _, k) in people():
        yield f"{i + 1},{day(k - i % 4)},{day(k)},{2 + i % 6}0s,FEMALE,Resolved,{name} Public Health,43.{len(name)}"


@layout(SATURDAY, "--value", "Current week")
def united_states_notifiable_diseases():
    yield 'Reporting Area,Current MMWR Year,MMWR WEEK,Label,Current week,"Current week, flag",Previous 52 week Max'
    yield from (f"US RESIDENTS,2024,{k + 1},Pertussis,{n},,400" for k, n in enumerate(TRUE.sum(axis=0)))
    yield from (f"{name.upper()},2024,{k + 1},Pertussis,{n},,77" for name, _, k, n in cells())


@layout(SATURDAY)
def global_dengue_database():
    yield "adm_0_name,adm_1_name,adm_2_name,calendar_start_date,calendar_end_date,Year,dengue_total,S_res,T_res"
    yield from (
        f"UTOPIA,{name.upper()},NA,{day(7 * k - 1)},{day(7 * k + 5)},2024,{n},Admin1,Week" for name, _, k, n in cells()
    )


@layout(DECEMBER)
def district_health_information_system():
    yield "periodid,periodname,periodcode,organisationunitid,organisationunitname,Malaria cases confirmed"
    for name, code, k, n in cells():
        yield f"2024{k + 1:02},{datetime.date(2024, k + 1, 1):%B %Y},2024{k + 1:02},Ou{code[::-1]}x,{name} District,{n}"


@layout(SATURDAY, "--set", "data.cases.calendar=mmwr")
def peruvian_cases_by_week():
    yield "departamento,enfermedad,ano,semana,diagnostic,edad,tipo_edad,sexo"
    yield from (f"{name.upper()},DENGUE,2024,{k + 1},A97.0,{i % 13},A,{'MF'[i % 2]}" for i, (name, _, k) in people())


@layout(SATURDAY)
def singapore_bulletin():
    yield "epi_week,area,disease,no._of_cases"
    yield from (f"2024-W{k + 1:02},{name},Dengue Fever,{n}" for name, _, k, n in cells())


@layout(SUNDAY, "--value", "entries", "--set", "data.cases.calendar=iso")
def swiss_cantons_by_week():
    yield "geoRegion,datum,entries,sumTotal,pop,inz_entries,datum_unit"
    for name, row in (("CHFL", TRUE.sum(axis=0) + 1), ("CH", TRUE.sum(axis=0)), *zip(NAMES, TRUE, strict=True)):
        yield from (
            f"{name},2024{k + 1:02},{n},{row[: k + 1].sum()},90000,{n / 0.9:.2f},isoweek" for k, n in enumerate(row)
        )


@layout(DAY_12)
def swedish_regions_across():
    yield "Statistikdatum,Totalt_antal_fall," + ",".join(name.replace(" ", "_") for name in NAMES)
    yield from (f"{day(k)},{column.sum()},{','.join(map(str, column))}" for k, column in enumerate(TRUE.T))


@layout(DECEMBER)
def united_states_mortality_query():
    yield '"Notes"\t"County"\t"County Code"\t"Month"\t"Month Code"\tDeaths\tPopulation\tCrude Rate'
    for name, code, k, n in cells():
        place, rest = f'"{name} County, UT"\t"{code}"', "Not Applicable\tNot Applicable"
        yield f'\t{place}\t"{datetime.date(2024, k + 1, 1):%b., %Y}"\t"2024/{k + 1:02}"\t{n}\t{rest}'
        if k == 11:
            yield f'"Total"\t{place}\t\t\t{TRUE[NAMES.index(name)].sum()}\t{rest}'
    yield from ('"---"', '"Dataset: Provisional Mortality Statistics"', '"Query Parameters:"')


@layout(SUNDAY)
def scottish_boards_by_age_and_sex():
    yield "WeekEnding,HB,HBName,Sex,AgeGroup,NumberCasesPerWeek,RateCasesPerWeek"
    for name, code, k, n in cells():
        for sex, of_sex in (("Total", n), ("Male", 3), ("Female", n - 3)):
            for age, count in (("0 to 64", of_sex - 1), ("65+", 1), ("Total", of_sex)):
                yield f"{day(7 * k + 6):%Y%m%d},S08{code},NHS {name},{sex},{age},{count},{count / 3:.1f}"


@layout(DECEMBER)
def monthly_spreadsheet():
    yield "Province," + ",".join(f"{datetime.date(2024, k + 1, 1):%b-%y}" for k in range(12)) + ",Total"
    for name, row in (*zip(NAMES, TRUE, strict=True), ("Whole country", TRUE.sum(axis=0))):
        yield f"{name},{','.join(map(str, row))},{row.sum()}"


@layout(SUNDAY)
def german_weeks_across():
    yield "Kreis\t" + "\t".join(f"2024-KW{k + 1:02}" for k in range(12))
    yield from (
        f"{'LS'[len(name) % 2]}K {name}\t" + "\t".join(map(str, row)) for name, row in zip(NAMES, TRUE, strict=True)
    )


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_counts_are_found(name, tmp_path, districts, drafted):
    write, last, flags = LAYOUTS[name]
    (table := tmp_path / "table.csv").write_text("\n".join(write()) + "\n")
    result = drafted(districts(NAMES, CODES), table, *flags)
    assert result.status == 0, result.said
    assert result.cases.kind == "new"
    np.testing.assert_array_equal(result.cases.values, TRUE)
    assert str(result.cases.dates[-1]) == last
