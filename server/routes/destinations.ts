export function destinationRoutes(): void {}
