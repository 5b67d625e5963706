export const lower = (word: string): string => word.toLowerCase()
