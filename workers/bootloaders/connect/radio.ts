import type { RadioConfig } from '../../../core/links/radio.js';
import { wrongLink, type BusConnection, type Request } from './bus-connection.js';

export type RadioOpeners = object;

export async function connectRadio({ link, part }: Request<RadioConfig, RadioOpeners>): Promise<BusConnection> {
  throw wrongLink(part, link.type);
}
