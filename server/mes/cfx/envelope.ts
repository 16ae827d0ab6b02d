import { createHash, randomUUID } from 'node:crypto';

/** One CFX message, before it is addressed. */
export interface CfxMessage {
  /** After `CFX.` */
  name: string;
  station: string;
  id: string;
  at: string;
  body: object;
}

export interface Envelope {
  MessageName: string;
  Version: string;
  TimeStamp: string;
  UniqueID: string;
  Source: string;
  Target: null;
  RequestID: null;
  MessageBody: object;
}

function sha256(text: string): string {
  return createHash('sha256').update(text).digest('hex');
}

/** A version 8 UUID that is the same whenever it is made from the same parts. */
export function stableId(...parts: string[]): string {
  return sha256(parts.join('\n')).replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, '$1-$2-8$3-8$4-$5');
}

/** For what is true only now, and is never sent again. */
export function passingMessage(name: string, station: string, body: object): CfxMessage {
  return { name, station, id: randomUUID(), at: new Date().toISOString(), body };
}

/** A handle leads the subject, which brokers route on: dots divide it, and it must fit 255 bytes. */
export function handleOf(prefix: string, station: string): string {
  const plain = station.replace(/[^\w-]+/g, '_').slice(0, 60);
  return `${prefix}.${plain === station ? plain : `${plain}-${sha256(station).slice(0, 8)}`}`;
}

export function cfxTime(iso: string): string {
  return iso.replace(/Z$/, '+00:00');
}

export function envelopeOf(prefix: string, { name, station, id, at, body }: CfxMessage): Envelope {
  return {
    MessageName: `CFX.${name}`,
    Version: '2.1',
    TimeStamp: cfxTime(at),
    UniqueID: id,
    Source: handleOf(prefix, station),
    Target: null,
    RequestID: null,
    MessageBody: body,
  };
}
