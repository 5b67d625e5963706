// A store that may have gone back in time cannot tell which ids it gave out in the time that it lost. So it goes on from
// a number that only the clock decides, and that no store has reached by counting.

/** That number counts this many for each millisecond since `ORIGIN`. */
export const PER_MILLISECOND = 250
export const ORIGIN = Date.UTC(2025, 0)
/** Reached in the year 2139. It leaves ids of 15 digits to give out, even if a clock is centuries ahead. */
export const LATEST_START = 9e14

export const startAt = (now: number): number => Math.min((now - ORIGIN) * PER_MILLISECOND, LATEST_START)
