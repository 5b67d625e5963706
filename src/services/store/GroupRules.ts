// A group is only a name on its types. Jobs, keys and permits stay stored under their own type, and whatever counts
// them adds up the group's members. So a type can join or leave at any time, and no job has to be moved.
//
// When a type joins, a key that two members hold is taken back from the jobs that have not begun, and given out again in
// id order. When a type leaves, the jobs that waited across the old boundary get their keys.
//
// Members take turns at a limit or a rate. Each has a level, which counts its starts, and the free room is dealt out one
// start at a time to the lowest level. A level is never taken to be more than one full allowance below the highest, so an
// idle type saves up no more than that. Room is left for a member only if it has a claimable job and a worker that has
// asked for more than it got.

/** For how long another worker's unmet request counts. Live workers repeat theirs with every poll. */
export const UNMET_FOR = 3000

/** A worker that has left room for another type looks again after this long, in case the room was not used. */
export const RECHECK_AFTER = 100

/** The error of a child that could never start once the types of its caller and itself share their keys. */
export const KEY_SHARED_WITH_CALLER =
  "Its type now shares a group with a job that holds the same key and waits for it in a call. Give it another key."
