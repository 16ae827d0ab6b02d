import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { hex } from '../../../core/address.js';
import { LIMITS } from '../../../core/limits.js';
import { eui64Bytes, formatEui64, type DongleConfig } from '../../../core/links/radio.js';
import type { Dongle } from '../../links/radio/dongle.js';
import { broadcastFrame } from '../../links/radio/mac.js';
import { Peer } from '../../links/radio/peer.js';
import { EVERY_TARGET, leaseDongle } from '../../links/radio/shared-dongle.js';
import type { Tracer } from '../../links/traced.js';
import { isNoAnswer } from '../bootloader.js';
import { ACK, COMMAND, complemented, NACK, OtaPort } from './port.js';

const ROUND_MS = 200;
/** Replies to one broadcast can collide, so the search ends only after this many that brought nobody new. */
const FRUITLESS_ROUNDS = 5;

export interface FoundTarget {
  eui64: string;
  /** Null for a target that answered the broadcast and nothing after it. */
  chipId: string | null;
}

/** Finds the targets that are in their bootloader, in the order of their addresses. */
export async function discoverTargets(config: DongleConfig, trace?: Tracer): Promise<FoundTarget[]> {
  const { dongle, release } = await leaseDongle(config, EVERY_TARGET);
  try {
    const addresses = await callEveryTarget(dongle, trace);
    return await Promise.all(addresses.map(async (eui64) => ({ eui64, chipId: await chipIdOf(dongle, eui64, trace) })));
  } finally {
    await release();
  }
}

async function callEveryTarget(dongle: Dongle, trace?: Tracer): Promise<string[]> {
  const heard = new Set<string>();
  const stopListening = dongle.listen({
    onUnicast({ source, payload }, frame) {
      trace?.('<', frame);
      // A NACK comes from a target that an interrupted job left in the middle of a command.
      const isBootloader = payload[0] === ACK || payload[0] === NACK;
      if (isBootloader && heard.size < LIMITS.slotsPerStation) heard.add(formatEui64(source));
    },
  });
  const call = { panId: dongle.config.panId, source: dongle.address, payload: complemented(COMMAND.getVersion) };
  for (let fruitless = 0, sequence = randomInt(256); fruitless < FRUITLESS_ROUNDS; sequence++) {
    const before = heard.size;
    const frame = broadcastFrame({ ...call, sequence: sequence & 0xff });
    trace?.('>', frame);
    await dongle.send(frame, 0);
    await sleep(ROUND_MS);
    fruitless = heard.size > before ? 0 : fruitless + 1;
  }
  stopListening();
  return [...heard].sort();
}

async function chipIdOf(dongle: Dongle, eui64: string, trace?: Tracer): Promise<string | null> {
  const peer = new Peer(dongle, eui64Bytes(eui64), trace);
  try {
    return `0x${hex(await new OtaPort(peer).getInStep(), 3)}`;
  } catch (error) {
    if (!isNoAnswer(error)) throw error;
    return null;
  } finally {
    peer.close();
  }
}
