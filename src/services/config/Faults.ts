import * as Data from "effect/Data"
import { InvalidOption, InvalidPayload, invalidOption, LimitExceeded } from "../Errors.js"

/** Keys and list indexes from the top of the file. */
export type Path = ReadonlyArray<string>

export interface Fault {
  readonly path: Path
  readonly message: string
}

/** The config cannot be used. Each line names a file, a line and what is wrong there. */
export class ConfigError extends Data.TaggedError("ConfigError")<{ readonly lines: ReadonlyArray<string> }> {
  override get message(): string {
    return this.lines.join("\n")
  }
}

/** Locates an error of bad input in the file, given the section that was being checked. Other errors are rethrown. */
export const faultOf = (section: Path, error: unknown): Fault => {
  if (error instanceof InvalidOption) return { path: [...section, ...error.option.split(".")], message: error.message }
  if (!(error instanceof InvalidPayload || error instanceof LimitExceeded)) throw error
  return { path: [...section, "payload"], message: error.message }
}

/** Runs the checks of one section. A refusal goes to `faults`, so that one run reports every section at fault. */
export const collect = <A>(faults: Array<Fault>, section: Path, check: () => A): A | undefined => {
  try {
    return check()
  } catch (error) {
    faults.push(faultOf(section, error))
    return undefined
  }
}

export type Section = Readonly<Record<string, unknown>>

export const isSection = (value: unknown): value is Section =>
  typeof value === "object" && value !== null && !Array.isArray(value)

export const pick = (section: Section, names: ReadonlyArray<string>): Section =>
  Object.fromEntries(names.filter((name) => section[name] !== undefined).map((name) => [name, section[name]]))

/** `timeout:` with nothing after it would otherwise silently mean the default. */
export const refuseEmpty = (section: Section, except: ReadonlyArray<string>, within?: string): void => {
  for (const [name, value] of Object.entries(section)) {
    if (value !== null || except.includes(name)) continue
    const option = within === undefined ? name : `${within}.${name}`
    throw new InvalidOption({ option, message: `Option "${option}" has no value. Give one, or remove the line.` })
  }
}

/** In code a bare number is milliseconds and in a flag it is seconds, so a file must say which it means. */
export const requireUnits = (section: Section, options: ReadonlyArray<string>): void => {
  for (const option of options) {
    const value = option.split(".").reduce<unknown>((at, key) => (isSection(at) ? at[key] : undefined), section)
    if (value === undefined || typeof value === "string") continue
    const example = typeof value === "number" && Number.isFinite(value) ? Math.abs(value) : 30
    throw invalidOption(option, `a duration with a unit, such as "${example}s" or "${example}ms"`, value)
  }
}
