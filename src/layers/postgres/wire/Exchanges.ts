import { TYPE_KEY } from "../../../services/Policy.js"
import {
  Claim,
  type ExchangeRequest,
  type ExchangeResponse,
  type Note,
  type Outcome,
  type Want,
} from "../../../services/store/Claims.js"
import { isId } from "../../../services/store/Store.js"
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
    case "released":
      return { id, claim, kind, error: outcome.stopped && [outcome.stopped.reason, packText(outcome.stopped.message)] }
  }
}

const packNote = (note: Note): object => ({
  ...note,
  id: rowId(note.id),
  logs: note.logs.map((entry) => ({ ...entry, text: packText(entry.text) })),
})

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
    held: request.held === null ? undefined : idArray(request.held),
    notes: unlessEmpty(request.notes.map(packNote)),
    outcomes: unlessEmpty(outcomes.filter((outcome) => !isSimple(outcome)).map(packOutcome)),
    wants: request.wants.map(packWant),
    acceptSuspect: request.acceptSuspect,
  }
  return { successes: successes(rest.worker, outcomes.filter(isSimple)), rest }
}

type History = readonly [claim: number, attempt: number, spent: number, step: number]
const FIRST_CLAIM: History = [1, 1, 0, 0]

interface Columns {
  readonly type: string
  readonly suspect: boolean
  readonly ids: ReadonlyArray<number>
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
  readonly wakeIn?: number | null
  /** The ids of the jobs that the request carried, unless the exchange was refused. */
  readonly added?: ReadonlyArray<number> | null
}

/** The jobs whose payloads the answer left out. */
export const withoutPayload = ({ claims }: Packed): Array<number> =>
  claims.flatMap(({ ids, payloads }) => (payloads === null ? ids : []))

const claimsOf = (columns: Columns, large: Payloads): Array<Claim> =>
  columns.ids.map((id, index) => {
    const key = columns.keys?.[index] ?? null
    const [claim, attempt, spent, step] = columns.reruns?.[id] ?? FIRST_CLAIM
    return new Claim(
      String(id),
      columns.type,
      (columns.payloads === null ? large.get(id) : columns.payloads[index]) ?? null,
      key === TYPE_KEY ? null : key,
      columns.traces?.[index] ?? null,
      claim,
      attempt,
      spent,
      step !== 0,
      columns.suspect,
    )
  })

export const unpack = ({ lost, rewound, claims, stops, wakeIn = null }: Packed, large: Payloads): ExchangeResponse => ({
  lost,
  rewound: rewound ?? undefined,
  claims: ([] as Array<Claim>).concat(...claims.map((columns) => claimsOf(columns, large))),
  stops,
  wakeIn: wakeIn === null ? null : Math.max(0, wakeIn),
})
