import type { ExchangeResponse } from "../store/Claims.js"

/** The warning of a worker that the store no longer accepts. `jobs` counts its claims and its unwritten outcomes. */
export const warningFor = ({ rewound }: ExchangeResponse, jobs: number): string => {
  const dropped = `This worker drops its ${jobs} job(s) and joins anew.`
  switch (rewound) {
    case "certainly":
      return `The database has gone back in time, as after a failover to an asynchronous replica or a restore: it lacks writes that it had confirmed. Jobs added in the lost time are gone, and jobs that ended in it run again. ${dropped}`
    case "possibly":
      return `The database was restarted or replaced, and no longer knows this worker. Either the worker's lease expired, or the database has gone back in time and lost its latest writes. ${dropped}`
    case undefined:
      return `This worker's lease expired, and its ${jobs} job(s) were handed to other workers. The process was paused or cut off from the store, or its event loop stood still, which has a warning of its own. To outlast that, raise "lease".`
  }
}
