// Turns an entry's times into an expression that fires when Vixie cron would.

import { AT_START } from "../../services/config/JobSection.js"
import { InvalidOption } from "../../services/Errors.js"
import * as Cron from "../../services/schedules/Cron.js"
import { show } from "../../services/values/Text.js"

export interface Times {
  readonly cron: string
  /** The weekdays, from 0 for Sunday, that the job must test itself because no expression can. */
  readonly weekdays?: ReadonlyArray<number>
}

interface Field {
  readonly title: string
  readonly least: number
  readonly most: number
  /** The names of the values, from `least` on. */
  readonly names?: ReadonlyArray<string>
}

const MONTHS = "january february march april may june july august september october november december".split(" ")
const WEEKDAYS = "sunday monday tuesday wednesday thursday friday saturday".split(" ")
const FIELDS: ReadonlyArray<Field> = [
  { title: "minute", least: 0, most: 59 },
  { title: "hour", least: 0, most: 23 },
  { title: "day of the month", least: 1, most: 31 },
  { title: "month", least: 1, most: 12, names: MONTHS },
  { title: "day of the week", least: 0, most: 7, names: WEEKDAYS },
]
const ALIASES = [AT_START, "@yearly", "@annually", "@monthly", "@weekly", "@daily", "@midnight", "@hourly"]

const refusal = (message: string): InvalidOption => new InvalidOption({ option: "cron", message })

const numberOf = (text: string, { title, least, most, names = [] }: Field): number => {
  const named = text.length < 3 ? -1 : names.findIndex((name) => name.startsWith(text.toLowerCase()))
  const value = named >= 0 ? least + named : /^\d+$/.test(text) ? Number(text) : Number.NaN
  if (value >= least && value <= most) return value
  throw refusal(`${show(text)} is no ${title}. Expected ${least} to ${most}.`)
}

/** The values of one item of a list: `*`, `5`, `1-5` or a step over one of them. */
const valuesOf = (item: string, field: Field): ReadonlyArray<number> => {
  const [, from, to, step] = /^([^-/]+)(?:-([^-/]+))?(?:\/(0*[1-9]\d*))?$/.exec(item) ?? []
  if (from === undefined) throw refusal(`${show(item)} is no ${field.title}, range or step.`)
  const isAll = from === "*" && to === undefined
  const first = isAll ? field.least : numberOf(from, field)
  let last = to !== undefined ? numberOf(to, field) : isAll || step !== undefined ? field.most : first
  if (field.names === WEEKDAYS && last === 0 && first > 0) last = 7
  if (last < first) throw refusal(`The range ${show(item)} runs backwards. Write it as two ranges.`)
  const values = Array.from({ length: last - first + 1 }, (_, index) => first + index)
  return values.filter((value) => (value - first) % Number(step ?? 1) === 0)
}

/** Cronie picks a value in `a~b` when it reads the file. Any fixed one will do, and the middle is as good as another. */
const withoutRandom = (text: string, field: Field): string =>
  text.replace(/(?<![^,])(\w*)~(\w*)(?![^,])/g, (_, from: string, to: string) =>
    String((numberOf(from || String(field.least), field) + numberOf(to || String(field.most), field)) >> 1),
  )

/** A field's values, and the field as it was written, unless that would mean something else here. */
const readField = (text: string, field: Field): { readonly values: ReadonlyArray<number>; readonly text: string } => {
  const all = withoutRandom(text, field)
    .split(",")
    .flatMap((item) => valuesOf(item, field))
  const values = [...new Set(all.map((value) => (field.names === WEEKDAYS ? value % 7 : value)))].sort((a, b) => a - b)
  const hasLongStep = [...text.matchAll(/\/(\d+)/g)].some(([, step]) => Number(step) > field.most - field.least)
  const isUnusual =
    /~|[a-z]{4}|\d{3}|\*.*,|,\*|(^|,)\w+\//i.test(text) || (field.names !== undefined && /-.*\/|7-/.test(text))
  return { values, text: hasLongStep || isUnusual ? values.join(",") : text }
}

/** Throws `InvalidOption`. */
export const timesOf = (fields: ReadonlyArray<string>): Times => {
  if (fields.length === 1) {
    const alias = (fields[0] as string).toLowerCase()
    if (ALIASES.includes(alias)) return { cron: alias }
    throw refusal(`${show(fields[0])} is not one of ${ALIASES.join(", ")}.`)
  }
  const read = FIELDS.map((field, index) => readField(fields[index] as string, field))
  const texts = read.map(({ text }) => text)
  const [days = [], weekdays = []] = [read[2]?.values, read[4]?.values]
  // If either day field begins with `*`, cron needs both to match. Otherwise either is enough, as it is here.
  const needsBoth = fields[2]?.startsWith("*") || fields[4]?.startsWith("*")
  if (needsBoth && days.length === 31) texts[2] = "*"
  const isTested = needsBoth && days.length < 31 && weekdays.length < 7
  if (isTested || (needsBoth && weekdays.length === 7)) texts[4] = "*"
  const cron = texts.join(" ")
  Cron.parse(cron, "UTC", "")
  return isTested ? { cron, weekdays } : { cron }
}
