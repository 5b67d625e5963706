import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import { expect, onTestFinished } from "vitest"

// A store's clock may keep ticking during a test, so durations are hours and times are compared to the minute.
export const HOUR = 3_600_000
export const LONG_LEASE = 100_000 * HOUR
export const about = (millis) => expect.toSatisfy((value) => Math.abs(value - millis) < 60_000, `about ${millis}`)

export const job = (fields = {}) => ({
  type: "t",
  payload: null,
  key: null,
  perKey: 1,
  whenBusy: "queue",
  onChildFailure: "fail",
  keep: null,
  trace: null,
  delay: 0,
  at: null,
  priority: 0,
  unique: null,
  ...fields,
})
export const times = (count, make = (_index) => ({})) => Array.from({ length: count }, (_, index) => make(index))
export const ids = (jobs) => jobs.map(({ id }) => id)

export const boom = { reason: "error", message: "boom" }
export const succeeded = ({ id, claim }, result = null, finish = false) => ({
  id,
  claim,
  kind: "succeeded",
  result,
  finish,
})
export const failed = ({ id, claim }, retryIn = null, error = boom) => ({ id, claim, kind: "failed", error, retryIn })
export const released = ({ id, claim }) => ({ id, claim, kind: "released" })
export const suspended = ({ id, claim }, fields = {}) => ({
  id,
  claim,
  kind: "suspended",
  wakeIn: null,
  awaits: true,
  seen: null,
  ...fields,
})
export const undone = ({ id, claim }, note = null) => ({ id, claim, kind: "undone", note })
export const step = (name, fields = {}) => ({
  name,
  kind: "step",
  state: "succeeded",
  finishing: false,
  position: null,
  attempt: 1,
  result: null,
  error: null,
  undoable: false,
  wakeAt: null,
  event: null,
  child: null,
  startedAt: 1,
  finishedAt: null,
  ...fields,
})
export const waitFor = (name) => step(name, { kind: "waitFor", state: "waiting", event: name })
export const checkpoint = ({ id, claim }, step, takes = null) => ({ id, claim, step, takes })
export const event = (to, name = "e", fields = {}) => ({ to, name, value: null, unique: null, ...fields })
export const note = ({ id, claim }, fields = {}) => ({
  id,
  claim,
  progress: null,
  stuck: false,
  logs: [],
  keepFrom: 0,
  ...fields,
})
export const want = (room, type = "t", fields = {}) => ({ type, free: room, room, started: true, ...fields })
export const served = (fields = {}) => ({
  type: "t",
  concurrency: 10,
  limit: null,
  rate: null,
  keyRate: null,
  ...fields,
})

/** Rejects with the effect's own error. */
export async function run(effect) {
  const exit = await Effect.runPromiseExit(effect)
  if (Exit.isFailure(exit)) throw Cause.squash(exit.cause)
  return exit.value
}

/** Runs an effect in a scope that closes when the current test ends. */
export function acquire(effect) {
  const scope = Effect.runSync(Scope.make())
  onTestFinished(() => run(Scope.close(scope, Exit.void)))
  return run(Scope.extend(effect, scope))
}

/** A worker's side of the contract, one step at a time. */
async function join(store, { name = "w", lease = LONG_LEASE, types = [served()] } = {}) {
  const id = await store.join(name, lease)
  let sequence = 0
  const empty = {
    renew: null,
    types: null,
    held: null,
    notes: [],
    checkpoints: [],
    outcomes: [],
    listeners: [],
    wants: [],
    acceptSuspect: false,
  }
  const exchange = (fields = {}) => store.exchange({ worker: id, sequence: ++sequence, ...empty, ...fields })
  const claim = async (room = 100, type = "t") => (await exchange({ wants: [want(room, type)] })).claims
  await exchange({ types })
  return {
    id,
    exchange,
    claim,
    claimOne: async (type = "t") => (await claim(1, type))[0],
    settle: (...outcomes) => exchange({ outcomes }),
    record: (claim, ...steps) => exchange({ checkpoints: steps.map((each) => checkpoint(claim, each)) }),
    /** Children are told apart by their place in the list, unless they have an `identity`. */
    spawn: async (parent, children) =>
      ids(
        await store.spawn(
          { id: parent.id, claim: parent.claim, worker: id },
          children.map((fields, index) => job({ identity: String(index), ...fields })),
        ),
      ),
  }
}

/** The contract as promises under `store`, with shorthands beside it. */
export function rigOf(service) {
  const store = Object.fromEntries(
    Object.entries(service).map(([name, member]) => {
      if (Effect.isEffect(member)) return [name, () => run(member)]
      return [name, typeof member === "function" ? (...args) => run(member(...args)) : member]
    }),
  )
  // Unless a test says otherwise, the caller has been watching for longer than any lease.
  store.recover = (terms = {}) =>
    run(Effect.flatMap(service.now, (at) => service.recover({ at, watched: LONG_LEASE, dead: [], ...terms })))
  const get = async (id) => (await store.get([id]))[0]
  const addAll = async (jobs) => ids(await store.add(jobs.map(job)))
  const typeOf = async (type = "t") => (await store.types()).find((each) => each.type === type)
  return {
    service,
    store,
    get,
    addAll,
    typeOf,
    add: async (fields = {}) => (await addAll([fields]))[0],
    stages: async (...list) => {
      const found = new Map((await store.get(list)).map(({ id, stage }) => [id, stage]))
      return list.map((id) => found.get(id))
    },
    /** The counts that are not zero. */
    counts: async (type = "t") => Object.fromEntries(Object.entries((await typeOf(type)).counts).filter(([, n]) => n)),
    list: async (query = {}) => ids(await store.list({ order: "oldest", limit: 100, ...query })),
    worker: (options = {}) => join(store, options),
    journal: (id) => store.journal(id, { steps: true, events: true }),
    send: async (...args) => (await store.send(event(...args))).verdict,
    hints: async () => {
      const heard = []
      await acquire(service.subscribe((hint) => heard.push(hint)))
      return heard
    },
  }
}

/** Opens an empty store for the current test. */
export async function openRig(harness) {
  const { store, another, advance } = await acquire(harness.open())
  return {
    ...rigOf(store),
    another: async () => rigOf(await acquire(another)),
    advance: (millis) => run(advance(millis)),
  }
}
