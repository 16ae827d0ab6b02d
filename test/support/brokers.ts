import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import path from 'node:path';
import { expect } from 'vitest';
import { eventually, freePort, launch, scratchFile, scratchFolder } from './processes.js';

export const BROKER_USER = 'mes';
export const BROKER_PASSWORD = 'p@ss/w0rd%';
export const SIGN_IN = `${BROKER_USER}:${encodeURIComponent(BROKER_PASSWORD)}@`;

/** A self-signed certificate for 127.0.0.1, which is its own authority. */
export function makeCertificate() {
  const folder = scratchFolder();
  const [keyFile, certFile] = [path.join(folder, 'key.pem'), path.join(folder, 'cert.pem')];
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=mes';
  const files = ['-keyout', keyFile, '-out', certFile];
  execFileSync('openssl', [...request.split(' '), '-addext', 'subjectAltName=IP:127.0.0.1', ...files], {
    stdio: 'pipe',
  });
  return { keyFile, certFile, key: readFileSync(keyFile, 'utf8'), cert: readFileSync(certFile, 'utf8') };
}

/** Keeps its sessions across a restart, and lets nobody publish under `closed/`. */
export async function startMosquitto({ keyFile, certFile }) {
  const folder = scratchFolder();
  const [port, tlsPort] = [await freePort(), await freePort()];
  const passwords = path.join(folder, 'passwords');
  execFileSync('mosquitto_passwd', ['-b', '-c', passwords, BROKER_USER, BROKER_PASSWORD]);
  const rules = `user ${BROKER_USER}\ntopic deny closed/events/#\ntopic readwrite #\n`;
  const settings = [
    `user ${userInfo().username}`,
    `password_file ${passwords}`,
    `acl_file ${scratchFile('acl', rules, folder)}`,
    'persistence true',
    `persistence_location ${folder}/`,
    `listener ${port} 127.0.0.1`,
    `listener ${tlsPort} 127.0.0.1`,
    `certfile ${certFile}`,
    `keyfile ${keyFile}`,
  ];
  const config = scratchFile('mosquitto.conf', `${settings.join('\n')}\n`, folder);
  let server;
  const start = async () => {
    server = launch('/usr/sbin/mosquitto', ['-c', config]);
    await eventually(() => expect(server.stderr).toMatch(/mosquitto version \S+ running/));
  };
  await start();
  return { port, tlsPort, start, stop: () => server.stop() };
}

/** Debian's RabbitMQ as a private node with a private epmd. Its MQTT plugin speaks only 3.1.1. */
export async function startRabbitMq({ keyFile, certFile }) {
  const folder = scratchFolder();
  const [port, tlsPort, mqttPort, epmdPort, distributionPort] = await Promise.all(Array.from({ length: 5 }, freePort));
  const settings = [
    `listeners.tcp.1 = 127.0.0.1:${port}`,
    `listeners.ssl.1 = 127.0.0.1:${tlsPort}`,
    `mqtt.listeners.tcp.1 = 127.0.0.1:${mqttPort}`,
    'distribution.listener.interface = 127.0.0.1',
    `ssl_options.certfile = ${certFile}`,
    `ssl_options.keyfile = ${keyFile}`,
    'ssl_options.verify = verify_none',
    `default_user = ${BROKER_USER}`,
    `default_pass = ${BROKER_PASSWORD}`,
  ];
  const env = {
    HOME: folder,
    ERL_EPMD_ADDRESS: '127.0.0.1',
    ERL_EPMD_PORT: String(epmdPort),
    // Also for the short-lived nodes that RabbitMQ starts. None of them may leave an epmd behind.
    ERL_FLAGS: '-start_epmd false -kernel inet_dist_use_interface {127,0,0,1}',
    ERL_CRASH_DUMP_SECONDS: '0',
    // The script then becomes the broker, so that the process we hold is the one to stop.
    RUNNING_UNDER_SYSTEMD: 'true',
    RABBITMQ_NODENAME: 'gangflash-test@localhost',
    RABBITMQ_DIST_PORT: String(distributionPort),
    RABBITMQ_CONF_ENV_FILE: scratchFile('rabbitmq-env.conf', '', folder),
    RABBITMQ_CONFIG_FILE: scratchFile('rabbitmq.conf', `${settings.join('\n')}\n`, folder),
    RABBITMQ_ADVANCED_CONFIG_FILE: path.join(folder, 'advanced.config'),
    RABBITMQ_ENABLED_PLUGINS_FILE: scratchFile('plugins', '[rabbitmq_amqp1_0,rabbitmq_mqtt].\n', folder),
    RABBITMQ_MNESIA_BASE: path.join(folder, 'data'),
    RABBITMQ_LOG_BASE: path.join(folder, 'log'),
  };
  launch('epmd', [], { env });
  let server;
  const start = async () => {
    server = launch('/usr/lib/rabbitmq/bin/rabbitmq-server', [], { env, cwd: folder });
    await server.printed(/completed with \d+ plugins/);
  };
  await start();
  return { port, tlsPort, mqttPort, start, stop: (signal) => server.stop(signal) };
}
