// The dashboard bundles this file, so it imports nothing.

/** Each role may do all that the ones before it may. */
export const ROLES = ['viewer', 'operator', 'engineer', 'admin'] as const;
export type Role = (typeof ROLES)[number];
