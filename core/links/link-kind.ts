import type { z } from 'zod';

/** What the rest of the product needs to know of one type of link. */
export interface LinkKind<Schema extends z.ZodObject> {
  schema: Schema;
  /** Names what the slot takes up. No two slots of a station may give the same. */
  portOf(link: z.output<Schema>): string;
  /** Reads that name back, from `--port`. Gives nothing for a name of another type's. */
  fromPort?(port: string): z.input<Schema> | undefined;
  /** Slots with different answers never share a process. */
  processGroup?(link: z.output<Schema>): string;
  /** All slots of the group must be in one process, because they share one open device. */
  staysTogether?: boolean;
}

export function linkKind<Schema extends z.ZodObject>(kind: LinkKind<Schema>): LinkKind<Schema> {
  return kind;
}
