import { statSync } from "node:fs"
import type { Database } from "better-sqlite3"
import * as Ids from "../../../services/store/Ids.js"

/**
 * A store that is not in the file in which it was last opened is a copy, and may be a restored backup. Its ids, and the
 * cursors of its logs, then move past all that the original can have given out since.
 */
export const noticeCopy = (database: Database): void => {
  // A new file often gets the inode of one that was just removed.
  const { ino, birthtimeNs } = statSync(database.name, { bigint: true })
  const file = `${ino} ${birthtimeNs}`
  const recorded = database.prepare("SELECT file FROM counters").pluck()
  if (recorded.get() === file) return
  const record = database.transaction(() => {
    const earlier = recorded.get()
    const start = earlier === null || earlier === file ? 0 : Ids.startAt(Date.now())
    database.prepare("UPDATE counters SET file = ?, job = max(job, ?)").run(file, BigInt(start))
    if (start <= 0) return
    database.exec(`
      INSERT INTO sqlite_sequence SELECT column1, 0 FROM (VALUES ('workers'), ('logs'))
      WHERE column1 NOT IN (SELECT name FROM sqlite_sequence);
      UPDATE sqlite_sequence SET seq = max(seq, ${start})`)
  })
  record.immediate()
}
