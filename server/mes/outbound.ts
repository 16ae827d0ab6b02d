import type { Logger } from 'pino';
import type { StoreAddress } from '../../store/database.js';
import type { Records } from '../../store/records.js';
import type { LiveEvents } from '../live-events.js';

export interface OutboundOptions {
  records: Records;
  events: LiveEvents;
  store: StoreAddress;
  log: Logger;
}

export function startOutbound(_options: OutboundOptions): { close(): Promise<void> } {
  return { close: async () => undefined };
}
