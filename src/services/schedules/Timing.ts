import { InvalidOption } from "../Errors.js"
import type { DurationInput } from "../values/Durations.js"
import * as Durations from "../values/Durations.js"
import * as Cron from "./Cron.js"

/** When a schedule fires. Give `cron` or `every`. */
export interface TimingOptions {
  /** Five fields, six with seconds first, or `@daily` and the like. */
  readonly cron?: string | undefined
  /** The zone in which `cron` is read, such as `"Europe/Berlin"`. Default `"UTC"`, on every machine. */
  readonly timezone?: string | undefined
  /** Fires at each multiple of this since 1970: `"10m"` fires at :00, :10, :20 and so on. */
  readonly every?: DurationInput | undefined
}

export type Timing = { readonly cron: string; readonly timezone: string } | { readonly every: number }

export const same = (a: Timing, b: Timing): boolean => JSON.stringify(a) === JSON.stringify(b)

const conflict = (option: string, message: string): InvalidOption => new InvalidOption({ option, message })

/** Throws `InvalidOption`. The expression and the zone are checked by `nextOf`. */
export const resolve = ({ cron, timezone, every }: TimingOptions): Timing => {
  if (every === undefined) {
    if (cron !== undefined) return { cron, timezone: timezone ?? "UTC" }
    throw conflict("cron", 'A schedule needs "cron", such as "0 3 * * *", or "every", such as "10m".')
  }
  if (cron !== undefined) throw conflict("every", 'Options "cron" and "every" were both given. Keep one.')
  if (timezone !== undefined) {
    throw conflict("timezone", 'Option "timezone" has no effect on "every". Use "cron" for a time of day.')
  }
  return { every: Math.ceil(Durations.toMillis("every", every, { positive: true })) }
}

/** A schedule's instants depend on its timing and name alone, so all processes agree on them. Throws `InvalidOption`. */
export const nextOf = (timing: Timing, name: string): Cron.Next =>
  "every" in timing
    ? (time) => (Math.floor(time / timing.every) + 1) * timing.every
    : Cron.parse(timing.cron, timing.timezone, name)

/** `nextOf` for one batch of schedules. Those with the same timing share the parsing and the answers, which are slow. */
export const cachedNextOf = (): typeof nextOf => {
  const parsed = new Map<string, Cron.Next>()
  return (timing, name) => {
    if ("every" in timing) return nextOf(timing, name)
    // The name counts only where the expression has an `H`.
    const key = JSON.stringify([timing, /h/i.test(timing.cron) && name])
    if (!parsed.has(key)) {
      const next = nextOf(timing, name)
      const answers = new Map<number, number>()
      parsed.set(key, (time) => answers.get(time) ?? (answers.set(time, next(time)).get(time) as number))
    }
    return parsed.get(key) as Cron.Next
  }
}

/** The first `count` instants after `time`. */
export const take = (next: Cron.Next, time: number, count: number): Array<Date> => {
  let last = time
  return Array.from({ length: count }, () => {
    last = next(last)
    return new Date(last)
  })
}
