// Spreadsheets put a row of units under the header, and totals under the data. Such a row may as well be real data, so
// it is only pointed out.

const TOTAL = /^((grand|sub)[ -]?)?(totals?|totale|totaal|sum|summe|somme|suma|gesamt|average|mean)( ?\(.*\))?:?$/i
const UNIT = /^([([].*[)\]]|units?|[-–%‰$€£¥]|°[CF]?|[kmcµ]?[gml]|m?s|min|h|[KMGT]i?B|k?Wh?|USD|EUR|GBP)$/
/** Notices for one input. A report may have a subtotal for each of a thousand groups. */
const MOST_NOTICES = 10

const isNumber = (value: string): boolean => /^[-+($€£¥ ]*\d[\d.,' \u00a0]*[%)$€£¥]?$/.test(value)

const isTotals = (values: ReadonlyArray<string>): boolean => {
  const [label = "", ...others] = values.filter((value) => value !== "" && !isNumber(value))
  return TOTAL.test(label) && others.length === 0 && values.some(isNumber)
}

const isUnits = (values: ReadonlyArray<string>): boolean => values.every((value) => value === "" || UNIT.test(value))

/** Whether `first` has no number, and only short texts where `second` has its numbers. */
const labelsNumbers = (first: ReadonlyArray<string>, second: ReadonlyArray<string>): boolean => {
  const labels = first.filter((_, at) => isNumber(second[at] as string))
  return labels.length > 1 && !first.some(isNumber) && labels.every((label) => /^.{1,12}$/.test(label))
}

/** Call the answer with each row of a table, in order. */
export const watch = (notice: (message: string) => void): ((line: number, row: ReadonlyArray<string>) => void) => {
  let first: { readonly line: number; readonly values: ReadonlyArray<string> } | undefined
  let rows = 0
  let notices = 0
  const say = (line: number, kind: string): void => {
    if (++notices > MOST_NOTICES) return
    notice(`Line ${line} looks like a row of ${kind}. It is used like the others; if it is no data, remove it.`)
  }
  return (line, row) => {
    if (row.length < 2) return
    const values = row.map((value) => value.trim())
    if (++rows === 1 && isUnits(values)) say(line, "units")
    else if (rows === 1) first = { line, values }
    else if (isTotals(values)) say(line, "totals")
    else if (rows === 2 && first !== undefined && labelsNumbers(first.values, values)) say(first.line, "units")
  }
}
