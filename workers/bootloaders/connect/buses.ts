import type { BusConfig } from '../../../core/links/buses.js';
import { wrongLink, type BusConnection, type Request } from './bus-connection.js';

export type BusOpeners = object;

export async function connectBus({ link, part }: Request<BusConfig, BusOpeners>): Promise<BusConnection> {
  throw wrongLink(part, link.type);
}
