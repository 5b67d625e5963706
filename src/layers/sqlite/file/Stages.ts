import { type Stage, type State, stages } from "../../../services/store/Records.js"
import { Undo } from "../../../services/store/StoredSteps.js"
import { Fragment } from "./Sql.js"

/**
 * `jobs.stage`. The numbers are part of the file format, and ordered so that each group is a range.
 *
 * Two stages are stored under two codes each, so that the common case needs one index less:
 * - `fresh` is `ready` since it was added, with no key or priority. Its id gives its place. In a claimed range it is
 *   `running`.
 * - `blocked` has waited for its key since it was added. One that began to wait later is `rejoined`.
 *
 * Two stages borrow the code of another that has the same state and also holds its key:
 * - `sleeping` is `backoff` with `resumes`.
 * - `parked` is `stopping` with no `stop`.
 */
export const Code = {
  blocked: 0,
  rejoined: 1,
  waiting: 2,
  delayed: 3,
  backoff: 4,
  throttled: 5,
  suspect: 6,
  ready: 7,
  fresh: 8,
  running: 9,
  stopping: 10,
  failed: 11,
  cancelled: 12,
  succeeded: 13,
} as const
export type Code = (typeof Code)[keyof typeof Code]
type Name = keyof typeof Code

export const codes: ReadonlyArray<Code> = Object.values(Code)
const names = Object.keys(Code) as Array<Name>
const stageByCode = names.map((name): Stage => (name === "fresh" ? "ready" : name === "rejoined" ? "blocked" : name))
const stateByCode = stageByCode.map((stage): State => stages[stage])
const literals = codes.map((code) => new Fragment(String(code)))

export const stageOf = (code: Code): Stage => stageByCode[code] as Stage
export const stateOf = (code: Code): State => stateByCode[code] as State
export const literal = (code: Code): Fragment => literals[code] as Fragment

/** The codes as SQL literals. */
export const $ = Object.fromEntries(names.map((name) => [name, literal(Code[name])])) as Record<Name, Fragment>

export const hasEnded = (code: Code): boolean => code >= Code.failed
export const holdsKey = (code: Code): boolean => code >= Code.backoff && code <= Code.stopping

/** As a list, so that `min(id)` looks at the first job of each stage and no further. */
export const eachUnfinished = new Fragment(`stage IN (${codes.filter((code) => !hasEnded(code))})`)

/** The stage of a job that borrows its code, or else NULL. */
export const borrowedStage = new Fragment(`CASE WHEN stage = ${Code.backoff} AND resumes THEN 'sleeping'
  WHEN stage = ${Code.stopping} AND stop IS NULL THEN 'parked' END`)

/** A request to stop the job would change something. */
export const stoppable = new Fragment(`stop IS NULL AND undo <> ${Undo.underWay}`)

// SQLite uses a partial index only for a query that repeats the index's condition, so both take it from here.
export const unfinished = new Fragment(`stage < ${Code.failed}`)
export const timed = new Fragment(
  `(stage BETWEEN ${Code.delayed} AND ${Code.throttled} OR (stage = ${Code.stopping} AND stop IS NULL AND wakes = 1))`,
)
/** Leaves out the two stages in which a key can have millions of jobs, so that its index stays small and hot. */
export const inKeyStageIndex = new Fragment(`stage <> ${Code.blocked} AND stage <> ${Code.succeeded}`)
/** No attempt has been charged since the job was added or retried. A claim that is handed back does not count. */
export const unstarted = new Fragment(`attempt = spent AND stop IS NULL AND ending IS NULL AND ${unfinished.text}`)
