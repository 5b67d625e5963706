import { TYPE_KEY } from "../../../services/Policy.js"
import {
  Claim,
  type ExchangeRequest,
  type ExchangeResponse,
  type Note,
  type Outcome,
  type Want,
} from "../../../services/store/Claims.js"
import type { Checkpoint } from "../../../services/store/StepRecords.js"
import { isId } from "../../../services/store/Store.js"
import { packStep, Undo } from "../../../services/store/StoredSteps.js"
import { idArray, packError, packRate, packText, rowId, whole } from "./Values.js"

type Success = Extract<Outcome, { kind: "succeeded" }>

export const isSimple = (outcome: Outcome): outcome is Success =>
  outcome.kind === "succeeded" && !outcome.finish && isId(outcome.id)

/** As columns, in the order in which their rows must be locked. */
const successes = (worker: string, outcomes: Array<Success>): object => {
  if (outcomes.length === 0) return { worker }
  outcomes.sort((a, b) => Number(a.id) - Number(b.id))
  return {
    worker,
    ids: idArray(outcomes.map(({ id }) => id)),
    claims: `{${outcomes.map(({ claim }) => claim).join(",")}}`,
    results: outcomes.some(({ result }) => result !== null) ? outcomes.map(({ result }) => result) : undefined,
  }
}

/** As a row of the SQL type `outcome`, which apply_outcomes acts on. */
const packOutcome = (outcome: Outcome): object => {
  const id = rowId(outcome.id)
  const { claim, kind } = outcome
  switch (kind) {
    case "succeeded":
      return { id, claim, kind, result: outcome.result, finish: outcome.finish }
    case "failed":
      return { id, claim, kind, error: packError(outcome.error), retry_in: outcome.retryIn && whole(outcome.retryIn) }
    case "suspended":
      return {
        id,
        claim,
        kind,
        retry_in: outcome.wakeIn && whole(outcome.wakeIn),
        awaits: outcome.awaits,
        seen: outcome.seen,
      }
    case "undone":
      return { id, claim, kind, error: outcome.note === null ? null : [kind, packText(outcome.note)] }
    case "released":
      return { id, claim, kind, error: outcome.stopped && [outcome.stopped.reason, packText(outcome.stopped.message)] }
  }
}

const packNote = (note: Note): object => ({
  ...note,
  id: rowId(note.id),
  logs: note.logs.map((entry) => ({ ...entry, text: packText(entry.text) })),
})

/** One statement cannot write a row twice, so all but the last checkpoint of a step are marked as `replaced`. */
const packCheckpoints = (checkpoints: ReadonlyArray<Checkpoint>): Array<object> | undefined => {
  if (checkpoints.length === 0) return undefined
  const seen = new Set<string>()
  return checkpoints.toReversed().map(({ id, claim, step, takes }) => {
    const isLast = seen.size < seen.add(`${id} ${claim} ${step.kind === "undo"} ${step.name}`).size
    const { name, kind, state, undoable, event, details, result } = packStep(step)
    // What is left out reads as null, and the server parses less.
    return {
      id: rowId(id),
      claim,
      name,
      kind,
      state,
      undoable,
      details,
      event: event ?? undefined,
      result: result ?? undefined,
      takes: takes ?? undefined,
      replaced: isLast ? undefined : true,
    }
  })
}

const packWant = ({ type, free, room, started }: Want): Want => ({
  type,
  free: Math.min(free, 1e6),
  room: Math.min(room, 1e6),
  started,
})

const unlessEmpty = <A>(list: Array<A>): Array<A> | undefined => (list.length === 0 ? undefined : list)

/** Of two outcomes for one claim, the first counts. */
const distinct = (outcomes: ReadonlyArray<Outcome>): ReadonlyArray<Outcome> => {
  if (new Set(outcomes.map(({ id }) => id)).size === outcomes.length) return outcomes
  const seen = new Set<string>()
  return outcomes.filter(({ id, claim }) => seen.size < seen.add(`${id} ${claim}`).size)
}

/** Parts with nothing in them are left out, and the server skips their steps. */
export const pack = (request: ExchangeRequest): { readonly successes: object; readonly rest: object } => {
  const outcomes = distinct(request.outcomes)
  const rest = {
    worker: rowId(request.worker),
    sequence: request.sequence,
    renew: request.renew === null ? undefined : whole(request.renew),
    types: request.types?.map((type) => ({
      ...type,
      concurrency: whole(type.concurrency),
      rate: packRate(type.rate),
      keyRate: packRate(type.keyRate),
    })),
    activity: request.activity && JSON.stringify(request.activity),
    held: request.held === null ? undefined : idArray(request.held),
    notes: unlessEmpty(request.notes.map(packNote)),
    checkpoints: packCheckpoints(request.checkpoints),
    listeners: unlessEmpty(request.listeners.map(({ id, seen }) => ({ id: rowId(id), seen }))),
    outcomes: unlessEmpty(outcomes.filter((outcome) => !isSimple(outcome)).map(packOutcome)),
    wants: request.wants.map(packWant),
    acceptSuspect: request.acceptSuspect,
  }
  return { successes: successes(rest.worker, outcomes.filter(isSimple)), rest }
}

type History = readonly [claim: number, attempt: number, spent: number, step: number, undo: number]
const FIRST_CLAIM: History = [1, 1, 0, 0, Undo.none]

interface Columns {
  readonly type: string
  readonly suspect: boolean
  readonly ids: ReadonlyArray<number>
  /** How long each had been due, or one figure for all. */
  readonly waits: ReadonlyArray<number>
  /** By id, for the jobs that have been claimed before. */
  readonly reruns: Record<number, History> | null
  /** `null` when no job has one. */
  readonly keys: ReadonlyArray<string | null> | null
  readonly traces: ReadonlyArray<string | null> | null
  /** `null` when they are large, and must be read apart. */
  readonly payloads: ReadonlyArray<string | null> | null
}

type Payloads = ReadonlyMap<number, string | null>

export interface Packed extends Pick<ExchangeResponse, "lost" | "stops"> {
  readonly rewound?: ExchangeResponse["rewound"] | null
  /** Unless the exchange was refused: the store's epoch, and whether the commit waited for the disk. */
  readonly epoch?: string
  readonly durable?: boolean
  readonly claims: ReadonlyArray<Columns>
  readonly signalled?: ReadonlyArray<string> | null
  readonly wakeIn?: number | null
  /** How many processes serve the type that the request named as `count`. */
  readonly processes?: number | null
  /** The ids of the jobs that the request carried, unless the exchange was refused. */
  readonly added?: ReadonlyArray<number> | null
}

/** The jobs whose payloads the answer left out. */
export const withoutPayload = ({ claims }: Packed): Array<number> =>
  claims.flatMap(({ ids, payloads }) => (payloads === null ? ids : []))

const claimsOf = (columns: Columns, large: Payloads): Array<Claim> =>
  columns.ids.map((id, index) => {
    const key = columns.keys?.[index] ?? null
    const [claim, attempt, spent, step, undo] = columns.reruns?.[id] ?? FIRST_CLAIM
    return new Claim(
      String(id),
      columns.type,
      (columns.payloads === null ? large.get(id) : columns.payloads[index]) ?? null,
      columns.waits[columns.waits.length === 1 ? 0 : index] as number,
      key === TYPE_KEY ? null : key,
      columns.traces?.[index] ?? null,
      claim,
      attempt,
      spent,
      step !== 0,
      columns.suspect,
      undo === Undo.underWay,
    )
  })

export const unpack = (
  { lost, rewound, claims, stops, signalled, wakeIn = null }: Packed,
  large: Payloads,
): ExchangeResponse => ({
  lost,
  rewound: rewound ?? undefined,
  claims: ([] as Array<Claim>).concat(...claims.map((columns) => claimsOf(columns, large))),
  stops,
  signalled: signalled ?? [],
  wakeIn: wakeIn === null ? null : Math.max(0, wakeIn),
  remote: true,
})
