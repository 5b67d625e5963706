import { type Stage, type State, stages, states } from "../../../services/store/Records.js"
import { Undo } from "../../../services/store/StoredSteps.js"

/**
 * `jobs.stage`. The numbers are part of the format, and ordered so that each group is a range. `fresh` is `ready`
 * since it was added, with no key or priority: its id gives its place, which spares the common case an index.
 *
 * A claim leaves a `fresh` job's stage alone, and its `worker` says that it runs. No index changes, so Postgres writes
 * the row's new version beside the old one and nothing else (a HOT update), which measured 2.7 µs against 6.
 *
 * Two stages borrow the code of another that has the same state and also holds its key. `sleeping` is `backoff` with
 * `resumes`, and `parked` is `stopping` with no `stop`.
 */
export const $ = {
  waiting: 0,
  delayed: 1,
  backoff: 2,
  throttled: 3,
  suspect: 4,
  ready: 5,
  fresh: 6,
  running: 7,
  stopping: 8,
  blocked: 9,
  failed: 10,
  cancelled: 11,
  succeeded: 12,
} as const

const names = (Object.keys($) as Array<keyof typeof $>).map((name): Stage => (name === "fresh" ? "ready" : name))

const shownNames: ReadonlyArray<Stage> = [...names, "sleeping", "parked"]

/** Takes a stored code, or one from `shownStage`. */
export const stageOf = (code: number): Stage => shownNames[code] as Stage
export const codesOf = (state: State): Array<number> =>
  names.flatMap((name, code) => (stages[name] === state ? [code] : []))

// The rest are pieces of SQL.

/** The stage of `job`, with a claimed `fresh` one as `running`. No index has it. */
export const trueStage = (job = "jobs"): string =>
  `(case when ${job}.stage = ${$.fresh} and ${job}.worker is not null then ${$.running} else ${job}.stage end)`
export const isRunning = (job = "jobs"): string => `${trueStage(job)} = ${$.running}`
export const unfinished = (stage = "stage"): string => `${stage} < ${$.failed}`
export const holdsKey = (stage = "stage"): string => `${stage} between ${$.backoff} and ${$.stopping}`
export const isParked = `(stage = ${$.stopping} and stop is null)`
export const timed = `(stage between ${$.delayed} and ${$.throttled} or (stage = ${$.stopping} and stop is null and wakes))`
/** `trueStage`, with numbers of their own for the stages that borrow a code. */
export const shownStage = (job: string): string => `case
  when stage = ${$.backoff} and resumes then ${shownNames.indexOf("sleeping")}
  when ${isParked} then ${shownNames.indexOf("parked")} else ${trueStage(job)} end`
/** A request to stop the job would change something. */
export const stoppable = `(stop is null and undo <> ${Undo.underWay})`
/** 1 if a claim of the job begins a new attempt, or else 0. */
export const charge = "(step <> 1 and not resumes)::int"
/** No attempt has been charged since the job was added or retried. A claim that is handed back does not count. */
export const unstarted = "(attempt = spent and stop is null and ending is null)"
export const inState = (stage: string, state: State): string => `${stage} in (${codesOf(state).join(", ")})`
export const eachState = (piece: (state: State) => string): string => states.map(piece).join(", ")

// A queue's statistics are always stale, and a plan made for an empty table is kept while the table fills. So each
// query on `jobs` is written to fit one index and no other, with these four.

/** A type and a stage as one number: the first column of `jobs_by_lane`. */
export const typeStage = (type = "type", stage: string | number = "stage"): string => `(${type} * 16 + ${stage})`
/**
 * A type, a key and a stage as one number: the first column of `jobs_by_key`, where it is smaller and faster than the
 * three. Keys can collide, so a query must also check the key and the type.
 */
export const keyStage = (type = "type", key = "key", stage: string | number = "stage"): string =>
  `((hashtextextended(${key} collate "C", ${type}) & -16) + ${stage})`
/** Picks out a key's jobs from one stage to another, through `jobs_by_key`. */
export const ofKey = (type: string, key: string, from: string | number, to = from): string =>
  `${keyStage()} ${from === to ? "=" : `between ${keyStage(type, key, from)} and`} ${keyStage(type, key, to)}
    and key = ${key} collate "C" and type = ${type}`
/** The id as the secondary indexes have it. Written so, it keeps the planner from choosing the primary key. */
export const idKey = "(id + 0)"
/** A join that can only be a look-up of `column`. With `=`, the planner may walk the whole index instead. */
export const lookUp = (column: string, value: string): string => `${column} = any(array[${value}])`

/** Whether the job `j` still runs on `_worker` under the claim that `given` names. */
export const fenced = (given: string): string =>
  `${lookUp("j.id", `${given}.id`)} and j.claim = ${given}.claim and j.worker = _worker and ${isRunning("j")}`
