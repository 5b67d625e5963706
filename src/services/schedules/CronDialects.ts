// Where other schedulers write or read a cron expression differently.
import { InvalidOption } from "../Errors.js"
import { show } from "../values/Text.js"

/** AWS counts them from 1. */
const WEEKDAYS = ["sun", "mon", "tue", "wed", "thu", "fri", "sat"]

/**
 * AWS's six fields end with a year, where ours begin with seconds. It always has `?` for one of the two day fields,
 * which in our order would be the hour or the month. Throws `InvalidOption`.
 */
export const refuseAws = (cron: string): void => {
  const fields = cron.replace(/^cron\((.*)\)$/is, "$1").split(/\s+/)
  if (fields.length !== 6 || (fields[2] !== "?" && fields[4] !== "?")) return
  const weekdays = (fields[4] as string).replace(
    /(?<![/#\d])[1-7](?!\d)/g,
    (day) => WEEKDAYS[Number(day) - 1] as string,
  )
  const ours = [...fields.slice(0, 4), weekdays].map((field) => (field === "?" ? "*" : field)).join(" ")
  const year = fields[5] === "*" ? "" : ", which fires in every year"
  throw new InvalidOption({
    option: "cron",
    message: `Option "cron": ${show(cron)} is in AWS's form, which ends with a year. Here six fields begin with seconds. Write ${show(ours)}${year}.`,
  })
}

/**
 * Vixie cron needs both day fields to match if either begins with `*`. Here only a lone `*` has that effect, and
 * otherwise a match of either field is enough.
 */
export const vixieWarning = (cron: string): string | undefined => {
  const fields = cron.trim().split(/\s+/)
  const days = [fields.at(-3) ?? "*", fields.at(-1) as string]
  if (days.some((field) => field === "*" || field === "?") || !days.some((field) => field.startsWith("*"))) return
  return `${show(cron)} fires on days that match either ${show(days[0])} (day of month) or ${show(days[1])} (day of week). Vixie cron, which most Linux systems have, would need both to match. For the same runs, put "*" in one of the two fields and test that day in the job.`
}
