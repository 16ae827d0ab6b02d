import net from 'node:net';
import tls from 'node:tls';
import { usesTls } from '../../core/destination.js';

const PORTS: Record<string, number> = { 'amqp:': 5672, 'amqps:': 5671, 'mqtt:': 1883, 'mqtts:': 8883 };

/** A broker's socket is made here and lent to the protocol's library, so that it can always be destroyed. */
export function connectToBroker(url: URL, ca: string | null | undefined): net.Socket {
  const host = url.hostname.replace(/^\[(.*)\]$/, '$1');
  const port = url.port ? Number(url.port) : PORTS[url.protocol]!;
  const socket = usesTls(url)
    ? tls.connect({ host, port, ca: ca ?? undefined, servername: net.isIP(host) ? undefined : host })
    : net.connect({ host, port });
  return socket.setNoDelay(true).setKeepAlive(true, 30_000);
}
