# For a real OpenWhisk: Trapeze's image with the packages that the examples' actions use.
# docker build --tag trapeze-examples examples
FROM trapeze:0.1.0
COPY package.json package-lock.json /packages/
RUN cd /packages && npm ci --omit=dev --ignore-scripts && cp -r node_modules/. /node_modules && rm -r /packages
