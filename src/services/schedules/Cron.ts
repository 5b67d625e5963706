import { type CronExpression, CronExpressionParser } from "cron-parser"
import * as DateTime from "effect/DateTime"
import * as Option from "effect/Option"
import { InvalidOption, invalidOption } from "../Errors.js"
import { messageOf, show } from "../values/Text.js"
import { refuseAws } from "./CronDialects.js"

/** The first instant after `time`, both in epoch milliseconds. */
export type Next = (time: number) => number

const DAY = 86_400_000
const ALIASES: Readonly<Record<string, string>> = {
  "@yearly": "0 0 1 1 *",
  "@annually": "0 0 1 1 *",
  "@monthly": "0 0 1 * *",
  "@weekly": "0 0 * * 0",
  "@daily": "0 0 * * *",
  "@midnight": "0 0 * * *",
  "@hourly": "0 * * * *",
  "@minutely": "* * * * *",
  "@secondly": "* * * * * *",
  "@weekdays": "0 0 * * 1-5",
  "@weekends": "0 0 * * 0,6",
}

/** cron-parser reads "sun" as 0 everywhere, and so refuses "mon-sun" for running backwards. */
const toSunday = (weekdays: string): string => weekdays.replace(/(?<!sun|\b0)-(sun|0)\b/gi, "-7")

/** How many values each field has, from the last field to the first. */
const SPANS = [7, 12, 31, 24, 60, 60]

/** A step starts again with each hour or day, so cron-parser would run a step of 90 minutes every 60. */
const checkSteps = (cron: string, fields: ReadonlyArray<string>): void => {
  for (const [index, span] of SPANS.entries()) {
    for (const [, step] of fields.at(-1 - index)?.matchAll(/\/(\d+)/g) ?? []) {
      if (Number(step) <= span) continue
      const message = `Option "cron": ${show(cron)} has a step longer than its field, which has ${span} values. For an interval such as 90 minutes, use "every".`
      throw new InvalidOption({ option: "cron", message })
    }
  }
}

const fieldsOf = (cron: unknown): ReadonlyArray<string> => {
  const text = typeof cron === "string" ? cron.trim() : ""
  refuseAws(text)
  const alias = text.startsWith("@") ? ALIASES[text.toLowerCase()] : undefined
  const fields = (alias ?? text).split(/\s+/)
  // cron-parser would fill in missing fields, so that a typing mistake runs a job every minute.
  if (fields.length === 5 || fields.length === 6) return [...fields.slice(0, -1), toSunday(fields.at(-1) as string)]
  const expected = 'five fields such as "0 3 * * *" (six with seconds first), or @hourly, @daily, @weekly, @monthly'
  throw invalidOption("cron", `${expected} or @yearly`, cron)
}

const offsetIn = (timezone: unknown): ((time: number) => number) => {
  if (timezone === "UTC") return () => 0
  const zone = typeof timezone === "string" ? Option.getOrUndefined(DateTime.zoneMakeNamed(timezone)) : undefined
  if (zone === undefined) throw invalidOption("timezone", 'a time zone such as "Europe/Berlin" or "UTC"', timezone)
  return (time) => DateTime.zonedOffset(DateTime.setZone(DateTime.unsafeMake(time), zone))
}

/** The first millisecond with the offset that holds at `to`. */
const changeBetween = (offsetAt: (time: number) => number, from: number, to: number): number => {
  const target = offsetAt(to)
  let [low, high] = [from, to]
  while (high - low > 1) {
    const middle = Math.floor((low + high) / 2)
    if (offsetAt(middle) === target) high = middle
    else low = middle
  }
  return high
}

/** With no `currentDate`, cron-parser would look up the host's zone, which takes longer than all the rest. */
const parseFields = (fields: ReadonlyArray<string>, seed: string): CronExpression =>
  CronExpressionParser.parse(fields.join(" "), { tz: "UTC", hashSeed: seed, currentDate: new Date(0) })

const FIELD_NAMES = ["second", "minute", "hour", "dayOfMonth", "month", "dayOfWeek"] as const
const LONGEST_LIST = 200

/** Spells out each list with every value once, because cron-parser refuses items that overlap, as in `9-12,12-17`. */
const withoutOverlaps = (fields: ReadonlyArray<string>, seed: string): ReadonlyArray<string> =>
  fields.map((field, index) => {
    const items = field.split(",")
    if (items.length === 1 || items.length > LONGEST_LIST || field.includes("#")) return field
    const name = FIELD_NAMES.at(index - fields.length) as (typeof FIELD_NAMES)[number]
    const values = items.flatMap((item): ReadonlyArray<number | string> => {
      if (item === "") throw new Error("a list has an empty item")
      const alone = fields.map((_, place) => (place === index ? item : "*"))
      return parseFields(alone, seed).fields[name].values
    })
    return [...new Set(values.map((value) => (name === "dayOfWeek" && value === 7 ? 0 : value)))].join(",")
  })

const expressionOf = (fields: ReadonlyArray<string>, seed: string): CronExpression => {
  try {
    return parseFields(fields, seed)
  } catch {
    return parseFields(withoutOverlaps(fields, seed), seed)
  }
}

/** The expression's instants in UTC, where the clock never changes. */
const calendarOf = (cron: string, seed: string): { readonly next: Next; readonly frequent: boolean } => {
  const fields = fieldsOf(cron)
  checkSteps(cron, fields)
  try {
    const expression = expressionOf(fields, seed)
    const next: Next = (time) => {
      expression.reset(new Date(time))
      return expression.next().getTime()
    }
    next(0)
    return { next, frequent: expression.fields.hour.values.length === 24 || /[*/-]/.test(fields.at(-5) as string) }
  } catch (error) {
    const impossible = /explicit day of month|loop limit/.test(messageOf(error))
    const fault = impossible ? "names a day that never comes" : `is malformed (${messageOf(error).slice(0, 200)})`
    throw new InvalidOption({
      option: "cron",
      message: `Option "cron": ${show(cron)} ${fault}. The fields are [second] minute hour day-of-month month day-of-week.`,
    })
  }
}

/**
 * A time that a clock change skips fires as if the clock had not changed yet. A time that it repeats fires the first
 * time, and also the second if the schedule is frequent. `seed` decides what `H` stands for. Throws `InvalidOption`.
 *
 * The zone is applied here because cron-parser's answer depends on where it is asked from: inside a repeated hour it
 * offers a fixed time again, and just after a skipped hour it forgets the moved run.
 */
export const parse = (cron: string, timezone: string, seed: string): Next => {
  const calendar = calendarOf(cron, seed)
  const offsetAt = offsetIn(timezone)
  const nextAt = (offset: number, time: number): number => calendar.next(time + offset) - offset

  /** The answer is right if it is within a day of `time`, because no zone changes its offset twice in two days. */
  const near: Next = (time) => {
    const [before, after] = [offsetAt(time - DAY), offsetAt(time + DAY)]
    if (before === after) return nextAt(before, time)
    const change = changeBetween(offsetAt, time - DAY, time + DAY)
    const oldClockEnds = change + Math.max(0, after - before)
    const newClockStarts = change + (calendar.frequent ? 0 : Math.max(0, before - after))
    const early = nextAt(before, time)
    return Math.min(early < oldClockEnds ? early : Infinity, nextAt(after, Math.max(time, newClockStarts - 1)))
  }

  return (time) => {
    for (let from = Math.floor(time); ; ) {
      const next = near(from)
      if (next <= from + DAY) return next
      from = Math.max(from + DAY, next - 2 * DAY)
    }
  }
}
