import { isDeepStrictEqual } from 'node:util';

export interface Difference {
  path: string;
  from: unknown;
  to: unknown;
}

function isBranch(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null;
}

/** Where two JSON documents differ. What one side lacks is null. */
export function differences(from: unknown, to: unknown, path = ''): Difference[] {
  if (isDeepStrictEqual(from, to)) return [];
  if (!isBranch(from) || !isBranch(to)) return [{ path, from: from ?? null, to: to ?? null }];
  return [...new Set([...Object.keys(from), ...Object.keys(to)])].flatMap((key) =>
    differences(from[key], to[key], Array.isArray(from) ? `${path}[${key}]` : path ? `${path}.${key}` : key),
  );
}
