# From the top of a clone: docker build --file deploy/Dockerfile --tag gangflash .
ARG NODE_VERSION=20

FROM node:${NODE_VERSION}-bookworm-slim AS build
WORKDIR /opt/gangflash
COPY . .
RUN npm ci --ignore-scripts --no-audit --no-fund
RUN npm run build
RUN npm prune --omit=dev --ignore-scripts --no-audit --no-fund

FROM node:${NODE_VERSION}-bookworm-slim
WORKDIR /opt/gangflash
COPY --from=build /opt/gangflash/package.json /opt/gangflash/LICENSE ./
COPY --from=build /opt/gangflash/node_modules node_modules
COPY --from=build /opt/gangflash/dist dist
COPY --from=build /opt/gangflash/prisma prisma
COPY --from=build /opt/gangflash/deploy deploy
RUN ln -s /opt/gangflash/dist/cli/main.js /usr/local/bin/gangflash
RUN install -d -o node -g node -m 700 /var/lib/gangflash

ENV NODE_ENV=production GANGFLASH_DATA_DIR=/var/lib/gangflash
USER node
WORKDIR /var/lib/gangflash
VOLUME /var/lib/gangflash
EXPOSE 8470
ENTRYPOINT ["gangflash"]
CMD ["serve", "--host", "0.0.0.0"]
