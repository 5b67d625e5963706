import { Busy, type InvalidOption, StoreError } from "../../../services/Errors.js"
import { TYPE_KEY } from "../../../services/Policy.js"
import type { Fence } from "../../../services/store/Claims.js"
import type { Added, NewChild, NewJob } from "../../../services/store/Store.js"
import { keyHeldByCaller } from "../../../services/store/StoredSteps.js"
import { unfinished } from "../file/Stages.js"
import * as Hashes from "../Hashes.js"
import { total } from "../Keys.js"
import type { Transaction } from "../Transaction.js"
import { Inserts } from "./Inserting.js"
import { notStopping, oldestUnfinished } from "./KeyQueue.js"
import { isStopping, type Job, loadClaimed, rowId } from "./Rows.js"
import { replace, settleParents } from "./Transitions.js"

const created = (id: number): Added => ({ id: String(id), created: true })
const existing = (id: number): Added => ({ id: String(id), created: false })

/** The unfinished job, children aside, that has this `unique` value. */
export const holderOf = (tx: Transaction, type: number, unique: string): number | undefined =>
  tx.sql.value<number>`
    SELECT id FROM jobs INDEXED BY jobs_unique
    WHERE type = ${type} AND unique_value = ${unique} AND parent IS NULL AND ${unfinished}`

/** The latest finished job, children aside, that has this `unique` value and was added less than `window` ago. */
const recentHolderOf = (tx: Transaction, type: number, unique: string, window: number): number | undefined =>
  tx.sql.value<number>`
    SELECT id FROM jobs INDEXED BY jobs_unique_finished
    WHERE type = ${type} AND unique_value = ${unique} AND parent IS NULL AND finished_at IS NOT NULL
      AND created_at > ${tx.now - window} ORDER BY created_at DESC, id DESC LIMIT 1`

const mayConflict = (job: NewJob): boolean => job.unique !== null || (job.key !== null && job.whenBusy !== "queue")

/** Applies `unique` and `whenBusy`. Answers with what takes the job's place, or `undefined` if it is to be added. */
const resolveConflict = (tx: Transaction, job: NewJob): Added | Busy | undefined => {
  const type = tx.typeId(job.type)
  const holder = job.unique === null ? undefined : holderOf(tx, type, job.unique)
  if (holder !== undefined) return existing(holder)
  const recent = job.unique === null || !job.uniqueFor ? undefined : recentHolderOf(tx, type, job.unique, job.uniqueFor)
  if (recent !== undefined) return existing(recent)
  if (job.key === null || job.whenBusy === "queue") return undefined
  const rows = tx.keys.shared(type, job.key)
  if (total(rows, "unfinished") < job.perKey) return undefined
  if (job.whenBusy === "skip") return existing(Math.min(...rows.map((row) => oldestUnfinished(tx, row))))
  if (job.whenBusy === "reject") return new Busy({ type: job.type, key: job.key === TYPE_KEY ? null : job.key })
  const unstopped = rows.flatMap((row) => notStopping(tx, row)).sort((a, b) => a - b)
  for (const id of unstopped.slice(0, Math.max(0, unstopped.length - job.perKey + 1))) replace(tx, id)
  settleParents(tx)
  return undefined
}

const expectKeys = (tx: Transaction, jobs: ReadonlyArray<NewJob>): void =>
  tx.keys.expect(jobs.filter(({ key }) => key !== null).map(({ type, key }) => [tx.typeId(type), key as string]))

const addEach = (tx: Transaction, jobs: ReadonlyArray<NewJob>): Array<Added> | Busy => {
  const inserts = new Inserts(tx)
  const added: Array<Added> = []
  expectKeys(tx, jobs)
  for (const job of jobs) {
    if (mayConflict(job)) inserts.flush()
    const answer = mayConflict(job) ? resolveConflict(tx, job) : undefined
    if (answer instanceof Busy) return answer
    added.push(answer ?? created(inserts.push(job)))
  }
  inserts.flush()
  return added
}

/** All or none. */
export const add = (tx: Transaction, jobs: ReadonlyArray<NewJob>): Array<Added> | Busy =>
  jobs.length > 1 && jobs.some((job) => job.whenBusy === "reject")
    ? tx.tentatively(
        () => addEach(tx, jobs),
        (answer) => !(answer instanceof Busy),
      )
    : addEach(tx, jobs)

interface Root {
  readonly id: number
  readonly type: number
  readonly unique: string | null
}

const duplicateInTree = (tx: Transaction, root: Root, type: number, unique: string): number | undefined =>
  type === root.type && unique === root.unique
    ? root.id
    : tx.sql.value<number>`
        SELECT id FROM jobs INDEXED BY jobs_unique_in_tree
        WHERE root = ${root.id} AND type = ${type} AND unique_value = ${unique}`

/** The ids, by identity, of those `children` that the parent already has. */
const knownChildren = (tx: Transaction, parent: Job, children: ReadonlyArray<NewChild>): Map<string, number> => {
  if (parent.spawned === 0) return new Map()
  const identities = children.map(({ identity }) => identity)
  const known = tx.sql.tuples<[identity: string, id: number]>`
    SELECT identity, jobs.id FROM json_each(${JSON.stringify(identities)}) AS given
    CROSS JOIN jobs INDEXED BY jobs_by_identity ON jobs.parent = ${parent.id} AND identity = given.value`
  // Children from before the store was copied are known by their hashes, which sort after all texts.
  if (!tx.sql.value`SELECT 1 FROM jobs INDEXED BY jobs_by_identity WHERE parent = ${parent.id} AND identity >= x''`) {
    return new Map(known)
  }
  const hashes = identities.map((identity) => Hashes.ofChild(parent.id, identity))
  const copied = tx.sql.tuples<[index: number, id: number]>`
    SELECT given.key, jobs.id FROM json_each(${JSON.stringify(hashes)}) AS given
    CROSS JOIN jobs INDEXED BY jobs_by_identity ON jobs.parent = ${parent.id} AND identity = unhex(given.value)`
  return new Map([...known, ...copied.map(([index, id]) => [identities[index] as string, id] as const)])
}

const rootOf = (tx: Transaction, { id }: Job): Root =>
  tx.sql.row`
    SELECT id, type, unique_value AS "unique" FROM jobs
    WHERE id = (SELECT coalesce(root, id) FROM jobs WHERE id = ${id})` as Root

/** Whether spawning `children` would add no job. */
const hasAll = (tx: Transaction, parent: Job, children: ReadonlyArray<NewChild>): boolean => {
  const root = rootOf(tx, parent)
  const known = knownChildren(tx, parent, children)
  return children.every(({ type, unique, identity }) =>
    unique === null ? known.has(identity) : duplicateInTree(tx, root, tx.typeId(type), unique) !== undefined,
  )
}

/** The job `from` and the jobs that wait for it in a call, as far as they have a key. */
export const keyedCallers = (tx: Transaction, from: number): Array<[id: number, type: number, key: string]> =>
  tx.sql.tuples`
    WITH RECURSIVE callers(id) AS (
      SELECT ${from} UNION ALL SELECT caller FROM callers CROSS JOIN jobs USING (id) WHERE caller IS NOT NULL
    )
    SELECT jobs.id, type, key FROM callers CROSS JOIN jobs USING (id) WHERE key IS NOT NULL`

/** Refuses the first child that needs the key of a job which would wait for it in a call. */
const checkKeys = (
  tx: Transaction,
  parent: Job,
  caller: number | null,
  children: ReadonlyArray<NewChild>,
): InvalidOption | undefined => {
  const exposed = children.filter(({ key, called }) => key !== null && (called || caller !== null))
  if (exposed.length === 0) return undefined
  const holders = keyedCallers(tx, parent.id)
  for (const child of exposed) {
    const holder = holders.find(
      ([id, type, key]) =>
        key === child.key &&
        tx.keys.membersOf(type).includes(tx.typeId(child.type)) &&
        (id !== parent.id || child.called),
    )
    if (holder !== undefined) return keyHeldByCaller(child.type, String(holder[0]))
  }
  return undefined
}

const fenced = ({ id }: Fence): StoreError =>
  new StoreError({
    reason: "fenced",
    message: `Job ${id} cannot spawn children: this attempt has been stopped, or has lost its claim.`,
  })

export const spawn = (
  tx: Transaction,
  fence: Fence & { readonly worker: string },
  children: ReadonlyArray<NewChild>,
): Array<Added> | InvalidOption | StoreError => {
  const parent = loadClaimed(tx, fence.id, fence.claim, rowId(fence.worker))
  if (parent === undefined || parent.stop !== null) return fenced(fence)
  const caller = tx.sql.value<number | null>`SELECT caller FROM jobs WHERE id = ${parent.id}` ?? null
  const refusal = checkKeys(tx, parent, caller, children)
  if (refusal !== undefined) return refusal
  if (isStopping(parent) && !hasAll(tx, parent, children)) return fenced(fence)
  if (parent.calls === 0 && children.some(({ called }) => called))
    tx.sql.run`UPDATE jobs SET calls = 1 WHERE id = ${parent.id}`
  if (parent.spawned === 0) tx.sql.run`UPDATE jobs SET spawned = 1 WHERE id = ${parent.id}`
  const root = rootOf(tx, parent)
  const known = knownChildren(tx, parent, children)
  const inserts = new Inserts(tx, { parent: parent.id, root: root.id, caller })
  expectKeys(tx, children)
  const added = children.map((child) => {
    const { unique, identity } = child
    if (unique !== null) inserts.flush()
    const duplicate = unique === null ? known.get(identity) : duplicateInTree(tx, root, tx.typeId(child.type), unique)
    if (duplicate !== undefined) return existing(duplicate)
    const id = inserts.push(child)
    if (unique === null) known.set(identity, id)
    return created(id)
  })
  inserts.flush()
  return added
}
