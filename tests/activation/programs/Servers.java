import com.sun.net.httpserver.HttpServer;
import java.io.File;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.net.StandardProtocolFamily;
import java.net.URI;
import java.net.UnixDomainSocketAddress;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.nio.ByteBuffer;
import java.nio.channels.ServerSocketChannel;
import java.nio.channels.SocketChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.KeyStore;
import java.util.logging.Logger;

/** Starts servers, uses temporary files and the system's settings, and prints what it found. */
final class Servers {
  private Servers() {}

  static String web() throws IOException, InterruptedException {
    HttpServer server = HttpServer.create(new InetSocketAddress("localhost", 0), 0);
    server.createContext("/", exchange -> {
      exchange.sendResponseHeaders(200, 0);
      exchange.getResponseBody().write(exchange.getRequestURI().getPath().getBytes());
      exchange.close();
    });
    server.start();
    URI uri = URI.create("http://localhost:" + server.getAddress().getPort() + "/a");
    HttpRequest request = HttpRequest.newBuilder(uri).build();
    return HttpClient.newHttpClient().send(request, HttpResponse.BodyHandlers.ofString()).body();
  }

  static int blocking() throws IOException {
    try (ServerSocket server = new ServerSocket(0);
        Socket client = new Socket(InetAddress.getLoopbackAddress(), server.getLocalPort())) {
      server.accept().getOutputStream().write(7);
      return client.getInputStream().read();
    }
  }

  static int local() throws IOException {
    var address = UnixDomainSocketAddress.of(Files.createTempDirectory("java").resolve("s"));
    try (var server = ServerSocketChannel.open(StandardProtocolFamily.UNIX).bind(address);
        var client = SocketChannel.open(address)) {
      client.write(ByteBuffer.allocate(3));
      return server.accept().read(ByteBuffer.allocate(9));
    }
  }

  public static void main(String[] arguments) throws Exception {
    Path file = Files.writeString(File.createTempFile("java", null).toPath(), "kept");
    File roots = new File(System.getProperty("java.home"), "lib/security/cacerts");
    boolean hasRoots = KeyStore.getInstance(roots, "changeit".toCharArray()).size() > 0;
    System.out.printf(
        "{\"web\": \"%s\", \"blocking\": %d, \"local\": %d, \"file\": \"%s\", \"roots\": %b, \"log\": \"%s\"}%n",
        web(), blocking(), local(), Files.readString(file), hasRoots, Logger.getLogger("").getLevel());
    System.exit(0);
  }
}
