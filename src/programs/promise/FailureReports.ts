import { show } from "../../services/values/Text.js"

/** Failed jobs of one type that are reported in one window. */
const MOST = 10
const WINDOW = 60_000

/** What to tell `onWarning` of a job that failed for good, or `undefined` for nothing. */
export type FailureReports = (line: string, job: { id: unknown; type: unknown }, now: number) => string | undefined

/** An outage can fail thousands of jobs a second, and `onWarning` may page someone. So only the first few are told. */
export const make = (): FailureReports => {
  const counts = new Map<unknown, number>()
  let since = -Infinity
  return (line, { id, type }, now) => {
    if (Math.abs(now - since) >= WINDOW) {
      since = now
      counts.clear()
    }
    const count = (counts.get(type) ?? 0) + 1
    counts.set(type, count)
    if (count <= MOST) return `${line} (job ${id} of type ${show(type)})`
    if (count > MOST + 1) return undefined
    return `More jobs of type ${show(type)} are failing, and are not reported for up to a minute. See them with list({ state: "failed" }).`
  }
}
