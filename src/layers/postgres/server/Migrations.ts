import { RELEASE } from "../../../services/store/Releases.js"
import { type Blocked, needsIdleStore, type Tolerance, type Upgrade } from "../../../services/store/Upgrades.js"
import { migrations } from "../sql/Tables.js"
import type { Connections, Query } from "./Connections.js"
import * as Deadline from "./Deadline.js"
import { isDeadlock } from "./Failures.js"
import * as Installing from "./Installing.js"
import { examine, liveWorkers } from "./Survey.js"
import type { Target } from "./Target.js"

/** "jbsc". With the hash of a schema's name, the advisory lock under which that schema is migrated. */
export const MIGRATION_LOCK = 0x6a627363
/** For upgrading a store that exists, which may read every job. */
const UPGRADE_DEADLINE = 3_600_000
const DEADLOCK_TRIES = 5

/** What is made belongs to the store's owner, or its workers could not use it after a superuser's upgrade. */
const becomeOwner = `
  select set_config('role', pg_get_userbyid(relowner), true) from pg_catalog.pg_class
  where oid = 'jobscope_format'::regclass and pg_has_role(relowner, 'usage')`

const apply = async (query: Query, target: Target, tolerance: Tolerance): Promise<Upgrade | Blocked> => {
  const { schema, quoted, location } = target
  await query(`
    begin isolation level read committed;
    set local idle_in_transaction_session_timeout = ${Deadline.USUAL};
    set local statement_timeout = 0`)
  await query("select pg_advisory_xact_lock($1, hashtext($2))", [MIGRATION_LOCK, schema])
  const { format: from, exists, outdated, release } = await examine(query, target)
  if (!outdated) return { location, from, to: from }
  // Every other query of a table queues behind a wait for its lock, so that wait is kept short.
  await query(`
    ${exists ? "" : `create schema ${quoted};`}
    set local search_path = ${quoted}, pg_temp;
    set local check_function_bodies = off;
    set local lock_timeout = ${Deadline.USUAL};
    ${from > 0 ? becomeOwner : "create table jobscope_format (format int primary key); insert into jobscope_format values (0)"}`)
  if (release !== RELEASE && needsIdleStore(from, tolerance)) {
    // The first look disturbs no worker. The second is under a lock that keeps any from joining or renewing.
    let workers = await liveWorkers(query, target)
    if (workers.length === 0) {
      await query("lock table workers in exclusive mode")
      workers = await liveWorkers(query, target)
    }
    if (workers.length > 0) return { location, from, workers }
  }
  if (from === 1) await Installing.uninstall(query, quoted)
  await query(`${migrations.slice(from).join("")} update jobscope_format set format = ${migrations.length}`)
  await Installing.install(query, quoted)
  return { location, from, to: migrations.length }
}

/**
 * Applies the missing migrations and installs the functions, all or nothing. Of several racing processes, the first to
 * get the lock does it. `format` is what the store had when it was last examined.
 */
export const migrate = async (
  connections: Connections,
  target: Target,
  format: number,
  tolerance: Tolerance,
): Promise<Upgrade | Blocked> => {
  const deadline = format === 0 ? Deadline.LONG : UPGRADE_DEADLINE
  for (let tries = 1; ; tries++) {
    try {
      return await connections.use({ deadline, transaction: true }, async (query) => {
        const outcome = await apply(query, target, tolerance)
        await query("commit")
        return outcome
      })
    } catch (error) {
      // A running process may take the tables' locks in another order than a migration does.
      if (!isDeadlock(error) || tries === DEADLOCK_TRIES) throw error
    }
  }
}
