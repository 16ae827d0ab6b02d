// The dashboard bundles this file, so it imports nothing.

/** The steps of a job, in order. */
export const PHASES = [
  'enter',
  'connect',
  'identify',
  'unlock',
  'erase',
  'write',
  'verify',
  'options',
  'protect',
  'finish',
] as const;
export type Phase = (typeof PHASES)[number];
