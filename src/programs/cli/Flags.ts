// What all commands' flags share. It is loaded at every start, so it imports no Effect.
import { type Command, InvalidArgumentError } from "commander"

export const wholeNumber =
  (least: number, most = 2 ** 31 - 1) =>
  (text: string): number => {
    if (/^[+-]?\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text)
    throw new InvalidArgumentError(`Expected a whole number from ${least} to ${most}.`)
  }

/** A bare number is seconds. */
export const duration = (text: string): string => (/^(\d+(\.\d+)?|\.\d+)$/.test(text) ? `${text}s` : text)

/** Given twice, these read as "both", while commander would keep only the last. */
const ONCE = [
  "input",
  "config",
  "type",
  "state",
  "key",
  "parent",
  "unique",
  "schedule",
  "since",
  "until",
  "finished-since",
  "finished-until",
  "rate",
  "key-rate",
]

/**
 * Refuses two slips that commander lets through. One is a flag taken as the value of the flag before it: with an unset
 * variable, `--store $FILE --dry-run` would really run. The other is a repeat of a flag in `ONCE`, or of the filter `--tag`.
 */
export const guard = (command: Command, argv: ReadonlyArray<string>): void => {
  const flags = ["--", "--help", ...command.options.flatMap(({ short, long }) => [short, long])]
  for (const option of command.options.filter(({ required }) => required)) {
    let given = 0
    command.on(`option:${option.name()}`, (value: string) => {
      const whole = `${option.long}=${value}`
      if (flags.includes(value.replace(/^(--[^=]+)=.*/s, "$1")) && !argv.includes(whole)) {
        command.error(
          `error: ${option.long} needs a value, and is followed by ${value}. If that is it, write ${whole}.`,
        )
      }
      if (++given > 1 && (ONCE.includes(option.name()) || option.flags === "--tag <tag>"))
        command.error(`error: ${option.long} can be given only once.`)
    })
  }
}
