// What each line of a crontab becomes in a config.
import { AT_START } from "../../services/config/JobSection.js"
import * as Variables from "../../services/config/Variables.js"
import { InvalidOption } from "../../services/Errors.js"
import * as Cron from "../../services/schedules/Cron.js"
import * as Template from "../../services/templates/Template.js"
import { show } from "../../services/values/Text.js"
import { timesOf } from "./CronFields.js"
import * as Crontab from "./Crontab.js"
import { namer } from "./JobNames.js"

/** What cron takes from where it runs. */
export interface Machine {
  readonly timezone: string
  readonly user: string
  readonly home: string
}

export type Item =
  | { readonly kind: "job"; readonly name: string; readonly options: Readonly<Record<string, unknown>> }
  /** Text that was, or becomes, a comment. */
  | { readonly kind: "comment"; readonly text: string }
  /** Something that the reader must know or do. A `fault` is a line that was left out. */
  | { readonly kind: "note" | "fault"; readonly line: number; readonly text: string }

const ALERT = 'To hear of failures, add a job with "topics: [jobscope.failed]" that sends the alert.'

/** Variables that cron reads for itself, and what to do without them. */
const NOT_CARRIED: ReadonlyMap<string, string> = new Map([
  ["MAILTO", `Nothing is mailed: a job's output is kept in its logs. ${ALERT}`],
  ...["MAILFROM", "CONTENT_TYPE", "CONTENT_TRANSFER_ENCODING"].map((name) => [name, "Nothing is mailed."] as const),
  ["RANDOM_DELAY", 'To spread the runs out, write H as the minute in "cron".'],
])

const adviceOn = ({ name, value }: Crontab.Variable): string | undefined => {
  if (NOT_CARRIED.has(name)) return `${name}=${value} is not carried over. ${NOT_CARRIED.get(name)}`
  if (name === "TZ")
    return `TZ is passed to the commands. As in most crons, it does not move their times; "timezone" does.`
  if (!/\$[{\w]|(^|:)~/.test(value)) return undefined
  return `Cron expands nothing in ${name}, and it is kept as it is. To use a variable of the service, write \${env.NAME}.`
}

/** The options of an entry's job, and what to say about them. Throws `InvalidOption`. */
const jobOf = (entry: Crontab.Entry, variables: ReadonlyMap<string, string>, machine: Machine, system: boolean) => {
  const notes: Array<string> = []
  const { cron, weekdays } = timesOf(entry.fields)
  const timezone = variables.get("CRON_TZ") || machine.timezone
  Cron.parse("@daily", timezone, "")
  const [user, rest] = system ? Crontab.splitWord(entry.rest) : [machine.user, entry.rest]
  // These flags only change what cron mails and logs.
  const { script: own, input } = Crontab.splitInput(rest.replace(/^(-[nq]\s+)+/, ""))
  if (own.trim() === "") throw new InvalidOption({ option: "shell", message: "It has no command." })
  if (/^([*?](\/\d+)?|[0-7](-[0-7])?)\s/.test(entry.rest)) {
    throw new InvalidOption({ option: "cron", message: "It has more than five time fields, which cron does not read." })
  }
  if (system && !/^\w[\w.-]*\$?$/.test(user)) {
    throw new InvalidOption({
      option: "user",
      message: `${show(user)} is no user. A system crontab names one before each command.`,
    })
  }

  let script = own
  if (input !== undefined) {
    notes.push(
      `Cron ends a command at a bare %, and passes the rest as its input: see "stdin". If that was not meant, join them.`,
    )
  }
  if (/[^\S \t]/.test(own)) notes.push("The command holds a special space, at which a shell does not split words.")
  if (weekdays !== undefined) {
    script = `case $(TZ=${timezone} date +%w) in ${weekdays.join("|")}) ;; *) exit 0 ;; esac; ${script}`
    notes.push("Cron needs both day fields to match when one begins with *, so the script tests the day of the week.")
  }
  if (cron === AT_START) notes.push("This runs each time that the service starts, not only after a reboot.")
  const isOwn = user === machine.user
  if (!isOwn) {
    script = `cd 2>/dev/null; ${script}`
    notes.push(
      `This runs as ${user} through runuser, so the service must run as root. Or give ${user} a service of its own.`,
    )
  }

  const shell = variables.get("SHELL") || "/bin/sh"
  const words = [...(isOwn ? [] : ["/sbin/runuser", "-u", user, "--"]), shell, "-c", script]
  const passed = [...variables].filter(([name]) => !NOT_CARRIED.has(name) && name !== "CRON_TZ")
  const options = {
    ...(isOwn && shell === "/bin/sh" ? { shell: Template.literal(script) } : { command: words.map(Template.literal) }),
    stdin: input && Template.literal(input),
    cwd: Template.literal(variables.get("HOME") || machine.home),
    env:
      passed.length === 0
        ? undefined
        : Object.fromEntries(passed.map(([name, value]) => [name, Variables.literal(value)])),
    cron,
    ...(cron === AT_START ? {} : { timezone, missed: "skip" }),
  }
  return { options, notes, script: own }
}

/** `system` says that each entry names a user before its command. */
export const translate = (
  lines: ReadonlyArray<Crontab.Line>,
  machine: Machine,
  system: boolean,
): ReadonlyArray<Item> => {
  const variables = new Map<string, string>()
  const nameOf = namer()
  const leftOut = ({ number, text }: Crontab.Line, why: string): ReadonlyArray<Item> => [
    { kind: "fault", line: number, text: `This line is left out. ${why}` },
    { kind: "comment", text: `  ${text}` },
  ]

  return lines.flatMap((line): ReadonlyArray<Item> => {
    const note = (text: string): Item => ({ kind: "note", line: line.number, text })
    switch (line.kind) {
      case "blank":
        return []
      case "comment":
        return [{ kind: "comment", text: line.text.replace(/^# ?/, "") }]
      case "unreadable":
        return leftOut(line, "Expected five time fields and a command, or NAME=value.")
      case "variable":
        variables.set(line.name, line.value)
        return [adviceOn(line) ?? []].flat().map(note)
      default:
        try {
          const { options, notes, script } = jobOf(line, variables, machine, system)
          return [...notes.map(note), { kind: "job", name: nameOf(script), options }]
        } catch (error) {
          if (error instanceof InvalidOption) return leftOut(line, error.message)
          throw error
        }
    }
  })
}
